interface Searched {
  label: string;
  help: string;
  type?: string;
  /** The other names that it goes by. */
  names?: string[];
}

/** "Low-pass", "low pass" and "LowPass" are one name. */
const letters = (text: string) => text.toLowerCase().replace(/[\s_-]/g, "");

/** Those that match what was typed: first by their label, then by other names, and last by their help. */
export function matches<Choice extends Searched>(choices: Choice[], typed: string) {
  const name = typed.trim().replace(/^Modelica\.(\w+\.)*/i, "");
  const [wanted, words] = [letters(name), name.split(/[\s_]+/).map(letters)];
  const rank = ({ label, help, type = "", names = [] }: Choice) => {
    const [own, others] = [letters(label), names.map(letters)];
    const all = `${own} ${others} ${help.toLowerCase().replace(/[_-]/g, "")}`;
    return [
      !wanted || own === wanted || letters(type) === wanted,
      others.includes(wanted),
      own.startsWith(wanted),
      others.some((other) => other.startsWith(wanted)),
      own.includes(wanted),
      words.every((word) => all.includes(word)),
    ].indexOf(true);
  };
  const ranked = choices.map((choice) => ({ choice, rank: rank(choice) })).filter((each) => each.rank >= 0);
  return ranked.sort((a, b) => a.rank - b.rank).map((each) => each.choice);
}
