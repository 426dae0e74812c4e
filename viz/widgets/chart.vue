<template>
  <div class="pa-chart" role="img" :aria-label="description"><div ref="chart"></div></div>
</template>

<script>
module.exports = {
  mounted() {
    requirejs([`${window.solara.cdn}/echarts@5.4.0/dist/echarts.min.js`], (echarts) => {
      if (!this.$refs.chart) return;
      this.chart = echarts.init(this.$refs.chart);
      this.observer = new ResizeObserver(() => {
        this.chart.resize();
        this.redraw();
      });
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
      const { start, stacked, ...option } = JSON.parse(this.option_json);
      const tooltip = { trigger: "axis", confine: true, valueFormatter: (value) => (+value).toLocaleString("en", { maximumSignificantDigits: 4 }) };
      if (stacked) {
        const each = (this.$refs.chart.clientHeight - (start ? 18 : 30)) / option.grid.length;
        option.grid.forEach((grid, at) => Object.assign(grid, { top: at * each + 24, height: each - 32 }));
        option.title.forEach((title, at) => Object.assign(title, { top: at * each + 3 }));
        for (const axis of option.yAxis) axis.axisLabel.formatter = (value) => value.toLocaleString("en", { notation: value < 1e5 ? "standard" : "compact", maximumSignificantDigits: 3 });
      }
      for (const band of option.series.filter((each) => each.type === "custom")) {
        const style = { fill: band.color, opacity: 0.2 };
        band.renderItem = ({ dataIndex }, { coord }) => (dataIndex ? null : { type: "polygon", shape: { points: band.data.map((point) => coord(point)) }, style });
      }
      for (const axis of start ? option.xAxis : []) {
        const dated = (day, year) => new Date(Date.parse(start) + day * 864e5).toLocaleDateString("en-GB", { day: "numeric", month: "short", year, timeZone: "UTC" });
        axis.axisLabel.formatter = (day) => dated(day, axis.max > 400 ? "2-digit" : undefined);
        axis.axisPointer = { label: { formatter: ({ value }) => dated(value, "numeric") } };
      }
      this.chart.setOption({ ...option, tooltip }, true);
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
