// Draws every visible element that has a `data-figure`, and switches between the panels of a report.
"use strict";

const drawPlots = (() => {
  const source = document.currentScript.dataset.plotly;
  const drawn = new Map(); // element -> the figure that it shows
  let library = null;

  // The library is large, so a page without plots never asks for it.
  function loadLibrary() {
    library ??= new Promise((resolve, reject) => {
      if (window.Plotly) return resolve();
      const script = Object.assign(document.createElement("script"), { src: source, onload: resolve });
      script.onerror = () => {
        library = null;
        reject(new Error("plotly.js could not be loaded"));
      };
      document.head.append(script);
    });
    return library;
  }

  async function draw() {
    const visible = [...document.querySelectorAll("[data-figure]")].filter((plot) => plot.offsetParent);
    // A browser has few WebGL contexts to give, so plots that are gone must return theirs.
    for (const plot of drawn.keys()) {
      if (!visible.includes(plot)) {
        Plotly.purge(plot);
        drawn.delete(plot);
      }
    }
    if (visible.length) await loadLibrary();
    for (const plot of visible) {
      const text = plot.dataset.figure;
      if (drawn.get(plot) === text) continue;
      drawn.set(plot, text);
      const { data, layout } = JSON.parse(text);
      if (layout.scene && plot.clientWidth < 460) {
        for (const axis of "xyz") layout.scene.camera.eye[axis] *= 1.3;
      }
      const buttons = [layout.scene ? "resetCameraLastSave3d" : "resetScale2d", "toImage"];
      const config = { responsive: true, displaylogo: false, scrollZoom: false, modeBarButtons: [buttons] };
      await Plotly.react(plot, data, layout, config);
    }
  }

  let queue = Promise.resolve();
  return () => (queue = queue.then(draw, draw));
})();

for (const chooser of document.querySelectorAll("select[data-panels]")) {
  chooser.addEventListener("change", () => {
    for (const panel of document.querySelectorAll(`[data-panel-of="${chooser.dataset.panels}"]`)) {
      panel.hidden = panel.dataset.panel !== chooser.value;
    }
    drawPlots();
  });
}

drawPlots();
