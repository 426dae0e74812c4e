<template>
  <span hidden></span>
</template>

<script>
module.exports = {
  mounted() {
    if (!sessionStorage.pestabm) sessionStorage.pestabm = crypto.getRandomValues(new Uint32Array(4)).join("-");
    addEventListener("hashchange", this.report);
    this.report();
  },
  beforeDestroy() {
    removeEventListener("hashchange", this.report);
  },
  watch: {
    page(page, before) {
      if (!page) return;
      if (location.hash !== `#${page}`) {
        if (before) location.hash = page;
        else history.replaceState(null, "", `#${page}`);
      }
      scrollTo(0, 0);
      if (before) setTimeout(() => document.querySelector("main")?.focus({ preventScroll: true }));
    },
  },
  methods: {
    report() {
      this.arrive([sessionStorage.pestabm, location.hash.slice(1)]);
    },
  },
};
</script>
