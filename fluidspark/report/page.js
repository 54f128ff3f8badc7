"use strict";

function sortBy(head) {
  const table = head.closest("table");
  const body = table.tBodies[0];
  const current = head.getAttribute("aria-sort");
  const descending = current ? current === "ascending" : head.cellIndex > 0;
  const keyed = [...body.rows].map((row) => {
    const cell = row.cells[head.cellIndex];
    const text = cell.dataset.value ?? cell.textContent.replaceAll(",", "");
    // Community numbers can be 64-bit ids, which a Number would round.
    return [/^-?\d+$/.test(text) ? BigInt(text) : Number(text), row];
  });
  keyed.sort(([one], [other]) => ((one > other) - (one < other)) * (descending ? -1 : 1));
  body.replaceChildren(...keyed.map(([, row]) => row));
  table.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
  head.setAttribute("aria-sort", descending ? "descending" : "ascending");
}

const fold = (text) => text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").toLowerCase();
const filter = document.getElementById("filter");
const listed = [...document.querySelectorAll("#communities tbody tr")].map((row) => ({
  row,
  number: row.cells[0].dataset.value,
  members: [...row.querySelectorAll("bdi")].map((chip) => [chip, fold(chip.textContent), fold(chip.title)]),
}));

const isWhole = (text) => /^-?\d+$/.test(text);

function matches(name, query) {
  if (isWhole(query) && isWhole(name)) return name === query;  // or 7 would find 17 and 170
  const cut = name.indexOf("...");  // a long name has lost its middle
  return name.includes(query) || (cut > 0 && query.startsWith(name.slice(0, cut)) && query.endsWith(name.slice(cut + 3)));
}

function search() {
  const query = fold(filter.value.trim());
  let shown = 0;
  for (const { row, number, members } of listed) {
    for (const [chip, ...names] of members) chip.classList.toggle("match", query !== "" && names.some((name) => matches(name, query)));
    row.hidden = query !== "" && number !== query && !row.querySelector(".match");
    const more = row.querySelector("details");
    if (more) more.open = more.querySelector(".match") !== null;
    shown += !row.hidden;
  }
  document.getElementById("found").value = query ? `${shown} of ${listed.length}` : "";
}

const unfold = () => document.getElementById("communities").classList.remove("folded");
document.querySelector("#listing .scroll").addEventListener("scroll", unfold);
filter.addEventListener("input", unfold);
filter.addEventListener("input", search);
document.addEventListener("click", ({ target }) => {
  if (target.matches("th button")) sortBy(target.parentElement);
  if (target.closest("svg a[href]")) {
    unfold();
    filter.value = "";  // the row that the link leads to may be hidden
    search();
  }
});
