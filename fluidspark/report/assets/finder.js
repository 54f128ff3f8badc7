// The search for a vertex, by its id, its name or its traits.

const finder = part("search").parentElement;
const FIRST_MATCHES = 8;

const traitValues = (member) => (data.columns ?? []).map(([values, codes]) => values[codes[member]]).filter(Boolean);
const closeResults = () => part("results").replaceChildren();

let folded = null;  // for each member: its id, its name, and its name with its traits

// Exact matches come first, then parts of names, and then traits. Within each, those with most edges.
function matchesOf(query) {
  folded ??= data.id.map((id, member) => {
    const name = fold(nameOf(member));
    return [fold(String(id)), name, data.columns?.length ? `${name} ${fold(traitValues(member).join(" "))}` : name];
  });
  const matches = matcher(query), [exact, named, described] = [[], [], []];
  folded.forEach(([id, name, words], member) => {
    if (id === query || name === query) exact.push(member);
    else if (matches(name) || matches(id)) named.push(member);
    else if (!isWhole(query) && matches(words)) described.push(member);
  });
  return [exact, named, described].flatMap((members) => members.sort(byTies(0)));
}

function choose(member) {
  closeResults();
  picture.focus({ preventScroll: true });
  go(viewOf(member));
}

function find() {
  const query = fold(part("search").value.trim());
  if (!query) return closeResults();
  const found = matchesOf(query), unlisted = size[0] - data.id.length;
  const list = fillByTurns(element("ul", ""), found, FIRST_MATCHES, (member) => {
    const detail = [...traitValues(member).slice(0, 2), data.name?.[member] ? data.id[member] : ""].filter((each) => each !== "").join(" · ");
    return element("li", "", button("", () => choose(member), element("span", "", nameOf(member)), element("small", "", detail)));
  });
  part("results").replaceChildren(element("p", "", found.length ? counted(found.length, "match", "matches") : "No such vertex."), list);
  if (unlisted) {
    const advice = `${vertices(unlisted)} did not fit this page. To find any of them, make it again with `;
    part("results").append(element("p", "", advice, element("code", "", "fluidspark report --find NAME"), "."));
  }
}

finder.addEventListener("keydown", (event) => {
  const rows = [part("search"), ...part("results").querySelectorAll("button")], at = rows.indexOf(event.target);
  if (event.key === "Enter" && !at) rows[1]?.click();
  else if (event.key === "ArrowDown") rows[at + 1]?.focus();
  else if (event.key === "ArrowUp") rows[at - 1]?.focus();
  else if (event.key === "Escape") (rows[0].focus(), closeResults());
  else return;
  event.preventDefault();
});
part("search").addEventListener("input", find);
part("search").addEventListener("focus", find);
for (const type of ["pointerdown", "focusin"]) {
  document.addEventListener(type, ({ target }) => finder.contains(target) || closeResults());
}
document.addEventListener("click", ({ target }) => {
  const id = target.closest("[data-vertex]")?.dataset.vertex;
  if (id === undefined) return;
  const member = data.id.findIndex((each) => String(each) === id);
  if (member >= 0) return choose(member);
  part("search").value = id;
  part("search").focus();
});
