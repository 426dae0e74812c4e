<template>
  <div class="pa-map">
    <div ref="room" class="pa-map-room">
      <canvas ref="canvas" :class="{ aiming: aim }" :data-time="time" role="img" aria-label="Map of the field, north up"
        @click="clicked" @mousemove="moved" @mouseleave="pointer = null"></canvas>
    </div>
    <div class="pa-legend">
      <span v-for="group in picture.dots" :key="group.name">
        <i class="pa-dot" :style="{ background: group.colour }"></i>{{ group.name }} <small>{{ group.count.toLocaleString("en") }}</small>
      </span>
      <span v-if="picture.traps.length"><b>△</b> trap</span>
      <span v-if="picture.scale">
        {{ picture.scale.name }} <small>0</small>
        <i class="pa-ramp" :style="{ background: `linear-gradient(to right, ${picture.scale.ramp.join()})` }"></i>
        <small>{{ picture.scale.top }} {{ picture.scale.unit }}</small>
      </span>
      <small v-if="picture.note">{{ picture.note }}</small>
      <small class="pa-push">{{ +picture.width.toPrecision(4) }} × {{ +picture.height.toPrecision(4) }} m, north up</small>
    </div>
  </div>
</template>

<script>
const bytes = (text) => Uint8Array.from(atob(text), (character) => character.charCodeAt(0));

module.exports = {
  data: () => ({ pointer: null }),
  mounted() {
    this.observer = new ResizeObserver(() => this.draw());
    this.observer.observe(this.$refs.room);
    this.load();
  },
  beforeDestroy() {
    this.observer.disconnect();
  },
  watch: {
    picture() { this.load(); },
    pointer() { this.draw(); },
  },
  methods: {
    async load() {
      const picture = this.picture;
      const ground = await createImageBitmap(new Blob([bytes(picture.image)], { type: "image/png" }));
      if (picture !== this.picture) return;
      this.shown = { ...picture, ground, dots: picture.dots.map((group) => ({ ...group, places: new Uint16Array(bytes(group.places).buffer) })) };
      this.draw();
    },
    draw() {
      const { canvas, room } = this.$refs, shown = this.shown;
      if (!canvas || !shown) return;
      const scale = Math.min(room.clientWidth / shown.width, room.clientHeight / shown.height);
      const width = Math.max(Math.floor(shown.width * scale), 8), height = Math.max(Math.floor(shown.height * scale), 8);
      Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
      Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
      const pen = canvas.getContext("2d");
      pen.scale(devicePixelRatio, devicePixelRatio);
      pen.imageSmoothingEnabled = false;
      pen.drawImage(shown.ground, 0, 0, width, height);
      const count = shown.dots.reduce((sum, group) => sum + group.count, 0);
      const size = Math.min(Math.max(0.42 * Math.sqrt((width * height) / (count + 1)), 2), 6);
      for (const { colour, places } of shown.dots) {
        pen.fillStyle = colour;
        for (let at = 0; at < places.length; at += 2) {
          const x = (places[at] / 65535) * width, y = (1 - places[at + 1] / 65535) * height;
          if (size < 3.5) {
            pen.fillRect(x - size / 2, y - size / 2, size, size);
          } else {
            pen.beginPath();
            pen.arc(x, y, size / 2, 0, 2 * Math.PI);
            pen.fill();
          }
        }
      }
      Object.assign(pen, { fillStyle: "#1f2933", font: "bold 15px sans-serif", textAlign: "center", textBaseline: "middle" });
      for (const [east, north] of shown.traps) pen.fillText("△", east * scale, height - north * scale);
      if (this.aim && this.pointer) {
        Object.assign(pen, { strokeStyle: this.aim.colour, lineWidth: 2 });
        pen.beginPath();
        pen.arc(this.pointer[0] * width, (1 - this.pointer[1]) * height, Math.max(this.aim.radius * scale, 4), 0, 2 * Math.PI);
        pen.stroke();
      }
    },
    share(event) {
      return [event.offsetX / event.target.clientWidth, 1 - event.offsetY / event.target.clientHeight];
    },
    moved(event) {
      this.pointer = this.share(event);
    },
    clicked(event) {
      const [east, north] = this.share(event);
      this.pick([east * this.picture.width, north * this.picture.height]);
    },
  },
};
</script>
