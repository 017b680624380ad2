// Runs before the first paint, so that a dark page never flashes white.
document.documentElement.dataset.theme =
  localStorage.getItem("kinelive.theme") ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");

// Panel and the page's modules load side by side, and either can be first.
window.kineliveConnected = new Promise((resolve) => (window.kineliveConnect = resolve));
