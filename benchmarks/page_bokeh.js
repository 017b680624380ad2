// Puts the figure of page_bokeh.py in the canvas's place, and scrolls it in one of three ways:
// "steps" moves the range with each packet, "range" moves it in each frame, and "slide" lets the compositor
// move the picture between packets, as the canvas does.
(scroll) => {
  const WINDOW_S = 8, LEAD_S = scroll === "slide" ? 1 : 0, CATCH_UP = 0.97;
  const view = [...Bokeh.index.all_views()].find(({ model }) => model.name === "figure"), figure = view.model;
  const source = figure.renderers[0].data_source, slot = document.querySelector("[data-slot=trace]");
  const plot = document.querySelector(".plot"), clip = plot.querySelector(".clip");
  const perSecond = clip.clientWidth / WINDOW_S;
  clip.replaceChildren(slot);
  slot.style.cssText = `display: block; width: ${perSecond * (WINDOW_S + LEAD_S)}px`;
  figure.height = clip.clientHeight;
  if (scroll === "slide") {
    figure.left[0].visible = false; // the y axis would slide along
    view.canvas_view.overlays.el.style.display = "none"; // a second canvas to composite, for tools such as a zoom box
  }

  const newest = () => source.data.t.at(-1) ?? 0;
  let edge = { to: 0, at: 0 }, sliding;
  function follow() {
    const at = performance.now(), run = scroll === "steps" ? 0 : edge.to + (CATCH_UP * (at - edge.at)) / 1000;
    edge = { to: Math.min(Math.max(run, newest()), newest() + 1), at };
    figure.x_range.setv({ start: edge.to - WINDOW_S, end: edge.to + LEAD_S });
  }
  source.streaming.connect(follow);
  if (scroll === "range") {
    requestAnimationFrame(function frame() {
      follow();
      requestAnimationFrame(frame);
    });
  }

  view.repainted.connect(() => {
    Object.assign(plot.dataset, { to: edge.to, newest: newest() || "" });
    if (scroll !== "slide") return;
    sliding?.cancel();
    const transform = ["none", `translateX(${-LEAD_S * perSecond}px)`];
    sliding = slot.animate({ transform }, { duration: (1000 * LEAD_S) / CATCH_UP, fill: "forwards" });
  });
}
