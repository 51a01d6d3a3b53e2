// Requests to the server, each with the token from the page's own address.

const token = new URLSearchParams(location.search).get("token") ?? "";

export const address = (path: string, query: Record<string, string> = {}) =>
  `/${path}?${new URLSearchParams({ ...query, token })}`;

export async function post<Answer>(to: string, body: BodyInit, signal?: AbortSignal): Promise<Answer> {
  const response = await fetch(to, { method: "POST", body, signal }).catch(() => {
    throw new Error("The editor has stopped. Start cosim edit again: unsaved work will be there.");
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

export const ask = <Answer>(path: string, request: object = {}, signal?: AbortSignal) =>
  post<Answer>(address(path), JSON.stringify(request), signal);

export function download(href: string, name = "") {
  Object.assign(document.createElement("a"), { href, download: name }).click();
}
