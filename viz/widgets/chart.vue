<template>
  <div class="pa-chart" role="img" :aria-label="description"><div ref="chart"></div></div>
</template>

<script>
module.exports = {
  mounted() {
    requirejs([`${window.solara.cdn}/echarts@5.4.0/dist/echarts.min.js`], (echarts) => {
      if (!this.$refs.chart) return;
      this.chart = echarts.init(this.$refs.chart);
      this.observer = new ResizeObserver(() => this.chart.resize());
      this.observer.observe(this.$refs.chart);
      this.redraw();
    });
  },
  beforeDestroy() {
    if (this.chart) {
      this.observer.disconnect();
      this.chart.dispose();
    }
  },
  computed: {
    option() { return JSON.parse(this.option_json); },
    growing() { return JSON.parse(this.growing_json); },
  },
  watch: {
    option() { this.redraw(); },
    growing() { this.grow(); },
  },
  methods: {
    redraw() {
      if (!this.chart) return;
      this.chart.setOption({ ...this.option, tooltip: { trigger: "axis", confine: true, valueFormatter: (value) => `${+(+value).toPrecision(4)}` } }, true);
      this.grow();
    },
    grow() {
      const known = new Set(this.option.series.map((curve) => curve.id));
      const series = Object.entries(this.growing).filter(([id]) => known.has(id)).map(([id, data]) => ({ id, data }));
      if (this.chart && series.length) this.chart.setOption({ series }, { lazyUpdate: true });
    },
  },
};
</script>
