<template>
  <div class="pa-entry" :style="{ width }">
    <v-text-field v-model="typed" :label="label" :suffix="unit" :hint="hint" :placeholder="placeholder" :error-messages="error" :type="kind"
      :persistent-hint="!!hint" hide-details="auto" outlined dense autocomplete="off" @blur="send" @keydown.enter="send"></v-text-field>
  </div>
</template>

<script>
module.exports = {
  data: () => ({ typed: "" }),
  created() {
    this.typed = this.text;
  },
  beforeDestroy() {
    clearTimeout(this.pause);
  },
  watch: {
    text(text) { this.typed = text; },
    typed(typed) {
      // A calendar has no Enter key, and a date that is being typed passes through others.
      clearTimeout(this.pause);
      if (this.kind === "date" && /^[12]\d{3}-/.test(typed) && typed !== this.text) this.pause = setTimeout(this.send, 800);
    },
  },
  methods: {
    send() {
      clearTimeout(this.pause);
      if (this.typed !== this.text || this.error) this.commit(this.typed || "");
    },
  },
};
</script>
