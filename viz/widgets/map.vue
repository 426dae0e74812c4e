<template>
  <div class="pa-map">
    <div ref="room" class="pa-map-room" :style="{ '--shape': ground.width / ground.height }">
      <canvas ref="canvas" :class="{ aiming: aim }" :data-time="time" role="img" :tabindex="aim ? 0 : null"
        :aria-label="'Map of the field, north up' + (aim ? '. The arrow keys move a pointer, and Enter clicks.' : '')"
        @click="clicked" @mousemove="pointer = metres($event)" @mouseleave="pointer = null" @blur="pointer = null" @keydown="pressed"></canvas>
    </div>
    <label v-if="labels.length > 1" class="pa-slider">
      <b>{{ labels[shownFrame] }}</b>
      <input type="range" min="0" :max="labels.length - 1" :value="shownFrame" aria-label="Time shown" :aria-valuetext="labels[shownFrame]"
        @input="slid = $event.target.value / (labels.length - 1)">
    </label>
    <div class="pa-legend">
      <span v-for="group in picture.dots" :key="group.name">
        <i class="pa-dot" :style="{ background: group.colour }"></i>{{ group.name }} <small>{{ group.count.toLocaleString("en") }}</small>
      </span>
      <span v-if="picture.scale">
        {{ picture.scale.name }} <small>0</small>
        <i class="pa-ramp" :style="{ background: ramp }"></i>
        <small>{{ picture.scale.top.toLocaleString("en", { maximumSignificantDigits: 3 }) }} {{ picture.scale.unit }}</small>
      </span>
      <span v-for="(name, at) in ground.land" :key="'land' + at"><i class="pa-swatch" :style="{ background: `rgb(${tint(at)})` }"></i>{{ name }}</span>
      <span v-for="(mark, at) in ground.marks.filter((each) => each.name)" :key="'mark' + at"><b :style="{ color: mark.colour }">{{ mark.sign }}</b>{{ mark.name }}</span>
      <small v-if="picture.note">{{ picture.note }}</small>
      <small class="pa-push">{{ +ground.width.toPrecision(4) }} × {{ +ground.height.toPrecision(4) }} m, north up</small>
    </div>
  </div>
</template>

<script>
const OUTSIDE = 255, BARE = 254, PAPER = [251, 250, 247], INK = "#1f2933";
const TINTS = [[214, 233, 188], [158, 199, 160], [243, 232, 194], [199, 221, 236], [218, 210, 202], [226, 208, 230], [238, 206, 176], [186, 224, 216]];
const CONTRAST = 0.6; // below 1, the sparse front of an invasion stays visible
const bytes = (text) => {
  const letters = atob(text || ""), values = new Uint8Array(letters.length);
  for (let at = 0; at < values.length; at++) values[at] = letters.charCodeAt(at);
  return values;
};

module.exports = {
  data: () => ({ pointer: null, slid: null }),
  mounted() {
    this.squares = document.createElement("canvas");
    this.observer = new ResizeObserver(() => this.draw());
    this.observer.observe(this.$refs.room);
  },
  beforeDestroy() {
    this.observer.disconnect();
  },
  computed: {
    ground() { return JSON.parse(this.ground_json); },
    picture() { return JSON.parse(this.picture_json); },
    kinds() { return bytes(this.ground.kinds); },
    levels() { return bytes(this.picture.levels); },
    labels() { return this.picture.labels || []; },
    shownFrame() { return this.slid === null ? this.picture.first || 0 : Math.round(this.slid * Math.max(this.labels.length - 1, 0)); },
    // For each level of density: red, green, blue, and how much of the land it hides.
    shades() {
      const { colour, strength } = this.picture.scale || { colour: [0, 0, 0], strength: 0 };
      return Array.from({ length: 256 }, (_, level) => {
        const depth = strength * (level / 255) ** CONTRAST, dark = 1 - 0.4 * Math.max(depth - 0.65, 0) / 0.35;
        return [...colour.map((part) => part * dark), Math.min(depth / 0.65, 1) * (this.ground.land.length ? 0.8 : 1)];
      });
    },
    ramp() { return `linear-gradient(to right, ${this.shades.filter((_, level) => level % 15 === 0).map((shade) => `rgba(${shade})`)})`; },
  },
  watch: {
    picture() { this.draw(); },
    ground() { this.draw(); },
    pointer() { this.draw(); },
    shownFrame() { this.draw(); },
  },
  methods: {
    tint(kind) { return kind === BARE ? PAPER : TINTS[kind % TINTS.length]; },
    draw() {
      const { canvas, room } = this.$refs, ground = this.ground;
      if (!canvas || !this.squares) return;
      const scale = Math.min(room.clientWidth / ground.width, room.clientHeight / ground.height);
      const width = Math.max(Math.floor(ground.width * scale), 8), height = Math.max(Math.floor(ground.height * scale), 8);
      Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
      Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
      const pen = canvas.getContext("2d"), place = ([east, north]) => [east * scale, height - north * scale];
      pen.scale(devicePixelRatio, devicePixelRatio);
      pen.imageSmoothingEnabled = false;
      pen.drawImage(this.painted(), 0, 0, width, height);
      const trace = (points) => points.forEach((point, at) => pen[at ? "lineTo" : "moveTo"](...place(point)));
      const stroke = (lines, strokeStyle, lineWidth, dashes = []) => {
        Object.assign(pen, { strokeStyle, lineWidth, lineJoin: "round", lineCap: "round" });
        pen.setLineDash(dashes);
        pen.beginPath();
        lines.forEach(trace);
        pen.stroke();
      };
      stroke(ground.hedges, "#3d4f3a99", 1);
      stroke(ground.boundary, INK, 1.5);
      this.drawDots(pen, width, height);
      for (const mark of ground.marks) {
        stroke([...mark.routes, ...mark.edges], "white", 5);
        stroke(mark.routes, mark.colour, 3);
        stroke(mark.edges, mark.colour, 2.5, [7, 6]);
        pen.setLineDash([]);
        mark.points.forEach((point, at) => this.drawPoint(pen, mark, at, ...place(point)));
      }
      if (this.aim && this.pointer) {
        for (const [strokeStyle, lineWidth] of [["white", 4], [this.aim.colour, 2]]) {
          Object.assign(pen, { strokeStyle, lineWidth });
          pen.beginPath();
          pen.arc(...place(this.pointer), Math.max(this.aim.radius * scale, 7), 0, 2 * Math.PI);
          pen.stroke();
        }
      }
    },
    painted() {
      const { rows, columns } = this.ground, { kinds, levels, shades } = this, first = this.shownFrame * rows * columns;
      const image = new ImageData(columns, rows), pixels = image.data;
      for (let at = 0; at < kinds.length; at++) {
        if (kinds[at] === OUTSIDE) continue;
        const land = this.tint(kinds[at]), shade = shades[levels[first + at] || 0];
        for (let part = 0; part < 3; part++) pixels[4 * at + part] = land[part] + shade[3] * (shade[part] - land[part]);
        pixels[4 * at + 3] = 255;
      }
      Object.assign(this.squares, { width: columns, height: rows }).getContext("2d").putImageData(image, 0, 0);
      return this.squares;
    },
    drawDots(pen, width, height) {
      const groups = this.picture.dots || [], count = groups.reduce((sum, group) => sum + group.count, 0);
      const size = Math.min(Math.max(0.42 * Math.sqrt((width * height) / (count + 1)), 2), 6);
      for (const group of groups) {
        const places = new Uint16Array(bytes(group.places).buffer);
        pen.fillStyle = group.colour;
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
    },
    drawPoint(pen, mark, at, x, y) {
      const numbered = mark.numbered && mark.points.length <= 60, radius = numbered ? 10 : mark.points.length > 60 ? 3 : 6;
      const unused = mark.shares && !mark.shares[at];
      Object.assign(pen, { fillStyle: unused ? "#9aa5b1" : mark.colour, strokeStyle: "white", lineWidth: radius > 3 ? 2 : 1 });
      pen.beginPath();
      if (mark.sign === "▲") [[0, -1.3], [1.2, 0.9], [-1.2, 0.9]].forEach(([dx, dy]) => pen.lineTo(x + dx * radius, y + dy * radius));
      else pen.arc(x, y, radius, 0, 2 * Math.PI);
      pen.closePath();
      pen.fill();
      pen.stroke();
      Object.assign(pen, { fillStyle: "white", font: "bold 11px sans-serif", textAlign: "center", textBaseline: "middle" });
      if (numbered) pen.fillText(at + 1, x, y + 0.5);
    },
    metres(event) {
      return [(event.offsetX / event.target.clientWidth) * this.ground.width, (1 - event.offsetY / event.target.clientHeight) * this.ground.height];
    },
    clicked(event) {
      if (this.aim) this.pick(this.metres(event));
    },
    pressed(event) {
      const { width, height } = this.ground, step = Math.max(width, height) / 20, [east, north] = this.pointer || [width / 2, height / 2];
      const move = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1], Enter: [0, 0], " ": [0, 0] }[event.key];
      if (!move) return;
      event.preventDefault();
      this.pointer = [Math.min(Math.max(east + move[0] * step, 0), width), Math.min(Math.max(north + move[1] * step, 0), height)];
      if (!move[0] && !move[1]) this.pick(this.pointer);
    },
  },
};
</script>
