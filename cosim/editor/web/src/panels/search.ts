/** Those that match what was typed: first by their label, and then by the rest of their words. */
export function matches<Choice extends { label: string; help: string; type?: string }>(
  choices: Choice[],
  typed: string,
) {
  const plain = (text: string) => text.toLowerCase().replaceAll("_", " ").trim();
  const wanted = plain(typed);
  const rank = ({ label, help, type = "" }: Choice) =>
    [
      plain(label) === wanted,
      plain(label).startsWith(wanted),
      plain(label).includes(wanted) || plain(type) === wanted,
      wanted.split(/\s+/).every((word) => plain(`${label} ${help}`).includes(word)),
    ].indexOf(true);
  return choices.filter((choice) => rank(choice) >= 0).sort((a, b) => rank(a) - rank(b));
}
