<template>
  <div class="pa-entry" :style="{ width }">
    <v-text-field v-model="typed" :label="label" :suffix="unit" :hint="hint" :placeholder="placeholder" :error-messages="error"
      :persistent-hint="!!hint" hide-details="auto" outlined dense autocomplete="off" @blur="send" @keydown.enter="send"></v-text-field>
  </div>
</template>

<script>
module.exports = {
  data: () => ({ typed: "" }),
  created() {
    this.typed = this.text;
  },
  watch: {
    text(text) { this.typed = text; },
  },
  methods: {
    send() {
      if (this.typed !== this.text || this.error) this.commit(this.typed || "");
    },
  },
};
</script>
