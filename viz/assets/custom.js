// Solara would load KaTeX, which its offline assets lack, and read a user's "$…$" as mathematics.
addEventListener("DOMContentLoaded", () => {
  window.solara.renderKatex = () => {};
});
