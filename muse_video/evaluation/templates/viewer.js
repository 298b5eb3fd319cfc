for (const viewer of document.querySelectorAll(".viewer")) {
  const find = (selector) => viewer.querySelector(selector);
  const images = find("template").content.children;
  const stage = find(".stage"), slider = find("input"), zoom = find(".zoom");
  const focus = { x: 50, y: 50 };
  const clamp = (percent) => Math.min(Math.max(percent, 0), 100);

  function draw() {
    for (const side of ["left", "right"]) {
      const shown = find(`.pane.${side} img`), chosen = images[find(`select.${side}`).selectedIndex];
      if (shown.src !== chosen.src) shown.src = chosen.src;
    }
    stage.classList.toggle("zoomed", zoom.value > 1);
    stage.style.cssText = `--split: ${slider.value}%; --zoom: ${zoom.value}; --x: ${focus.x}%; --y: ${focus.y}%`;
  }

  let last = null;
  function drag(event) {
    const box = stage.getBoundingClientRect();
    if (zoom.value > 1) {
      focus.x = clamp(focus.x - 100 * (event.clientX - last.clientX) / box.width / (zoom.value - 1));
      focus.y = clamp(focus.y - 100 * (event.clientY - last.clientY) / box.height / (zoom.value - 1));
    } else {
      slider.value = clamp(100 * (event.clientX - box.left) / box.width);
    }
    last = event;
    draw();
  }

  stage.addEventListener("pointerdown", (event) => drag(last = event));
  stage.addEventListener("pointermove", (event) => last && event.buttons && drag(event));
  window.addEventListener("pointerup", () => last = null);
  viewer.addEventListener("input", draw);
  draw();
}
