// Files and boxes as the user knows them.

export const nameOf = (file: string) => file.split(/[\\/]/).at(-1);

/** Ids of boxes within one another, as "motor › rotor". A wire goes by the input that it feeds. */
export const pathOf = (ids: string[]) =>
  ids.map((id) => id.replace(/^(blocks|notes)\.|<.*/g, "")).join(" › ");
