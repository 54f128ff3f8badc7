// The slider that shows all the communities of one level, and the option that gives them.

const slider = part("level");
part("levels").hidden = data.level_counts.length < 2;
slider.max = data.level_counts.length - 1;

function drawLevel() {
  const level = view.level ?? (view.place ? levelOf(view.place) : 0);
  slider.value = level;
  part("level-count").textContent = `${level}: ${communities(data.level_counts[level])}`;
  part("option").textContent = slider.dataset.option.replace("{}", level);
  part("copy").textContent = "Copy";
}

// A drag is one step of the history, however many levels it passes.
slider.addEventListener("input", () => go({ place: 0, level: Number(slider.value) || undefined }, view.level !== undefined));

part("copy").addEventListener("click", async () => {
  getSelection().selectAllChildren(part("option"));  // for the keyboard, where the browser refuses its clipboard
  try {
    await navigator.clipboard.writeText(part("option").textContent);
    part("copy").textContent = "Copied";
  } catch {
    part("copy").textContent = "Press Ctrl+C";
  }
});
