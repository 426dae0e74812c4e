<template>
  <label class="pa-upload" :class="{ over, whole: whole_page }" @dragover.prevent.stop="over = true" @dragleave="over = false" @drop.prevent.stop="dropped">
    <input type="file" :multiple="multiple" :accept="accept" :aria-label="label" @change="chosen">
    <v-icon small>mdi-upload</v-icon> {{ label }}
  </label>
</template>

<script>
const encoded = (file) => new Promise((resolve, reject) => {
  const reader = Object.assign(new FileReader(), { onerror: reject });
  reader.onload = () => resolve(reader.result.slice(reader.result.indexOf(",") + 1 || reader.result.length));
  reader.readAsDataURL(file);
});

module.exports = {
  data: () => ({ over: false }),
  mounted() {
    if (this.whole_page) for (const kind of ["dragover", "dragleave", "drop"]) addEventListener(kind, this.anywhere);
  },
  beforeDestroy() {
    for (const kind of ["dragover", "dragleave", "drop"]) removeEventListener(kind, this.anywhere);
  },
  methods: {
    anywhere(event) {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      this.over = event.type === "dragover";
      if (event.type === "drop") this.dropped(event);
    },
    dropped(event) {
      this.over = false;
      this.send([...event.dataTransfer.files]);
    },
    async chosen(event) {
      await this.send([...event.target.files]);
      event.target.value = "";
    },
    async send(files) {
      const fits = files.reduce((sum, file) => sum + file.size, 0) <= this.most_bytes;
      const contents = await Promise.all(files.map((file) => (fits ? encoded(file).catch(() => null) : null)));
      if (files.length) this.receive(files.map((file, at) => ({ name: file.name, size: file.size, data: contents[at] })));
    },
  },
};
</script>
