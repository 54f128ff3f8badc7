// Following one community through time: its marks in the flow stand out, and the list keeps only its events.

const following = document.getElementById("following");

function follow(number) {
  const { dates, sizes, titles } = JSON.parse(following.dataset.lives);
  for (const mark of document.querySelectorAll("[data-communities]")) {
    mark.classList.toggle("aside", number !== null && !mark.dataset.communities.split(" ").includes(number));
  }
  if (number === null) return following.replaceChildren();
  const life = dates.flatMap((date, at) => (sizes[number]?.[at] ? [`${date}: ${vertices(sizes[number][at])}`] : []));
  following.replaceChildren(
    element("h4", "", `Community ${number}${titles[number] ? `, last led by ${titles[number]}` : ""}`),
    element("ul", "", ...life.map((text) => element("li", "", text))),
    button("", () => follow(null), "Show all"),
  );
}

document.getElementById("history")?.addEventListener("click", ({ target }) => {
  const number = target.closest("[data-follow]")?.dataset.follow ?? target.closest("a[data-communities]")?.dataset.communities.split(" ")[0];
  if (number === undefined) return;
  follow(number);
  following.querySelector("button").focus();
});
