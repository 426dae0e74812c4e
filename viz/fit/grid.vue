<template>
  <div class="pa-column">
    <div class="pa-grid" ref="grid">
      <table>
        <thead><tr>
          <th></th>
          <th v-for="column in columns" :key="column.key" :style="{ color: column.colour }">{{ column.title }}<small>{{ column.unit }}</small></th>
          <th></th>
        </tr></thead>
        <tbody>
          <tr v-for="line in shown" :key="line">
            <td><small>{{ line + 1 }}</small></td>
            <td v-for="(column, at) in columns" :key="column.key">
              <input :value="cells[line][column.key]" :aria-label="`${column.title}, row ${line + 1}`" :placeholder="column.usual" inputmode="decimal"
                :aria-invalid="!!wrong[`${line}:${column.key}`]" :title="wrong[`${line}:${column.key}`]" :data-place="`${line}:${at}`" autocomplete="off"
                @input="$set(cells[line], column.key, $event.target.value)" @change="edit(cells)" @paste="paste($event, line, at)"
                @keydown.enter="move(line + 1, at)" @keydown.down.prevent="move(line + 1, at)" @keydown.up.prevent="move(line - 1, at)">
            </td>
            <td><v-btn icon x-small :aria-label="`Delete row ${line + 1}`" @click="remove(line)"><v-icon small>mdi-close</v-icon></v-btn></td>
          </tr>
        </tbody>
      </table>
    </div>
    <div class="pa-row">
      <v-btn small outlined :disabled="cells.length >= most_rows" @click="add">Add a row</v-btn>
      <small v-if="cells.length <= size">Leave a gap empty. You can paste from a spreadsheet.</small>
      <template v-else>
        <v-btn small outlined class="pa-push" :disabled="!first" @click="first -= size">Earlier</v-btn>
        <small>{{ first + 1 }}–{{ first + shown.length }} of {{ cells.length }}</small>
        <v-btn small outlined :disabled="first + size >= cells.length" @click="first += size">Later</v-btn>
      </template>
    </div>
    <div v-if="refusal" class="pa-problem" role="alert">{{ refusal }}</div>
  </div>
</template>

<script>
module.exports = {
  data: () => ({ cells: [], first: 0, size: 50, refusal: "" }),
  created() { this.take(); },
  watch: { revision() { this.take(); } },
  computed: {
    shown() { return [...this.cells.keys()].slice(this.first, this.first + this.size); },
  },
  methods: {
    take() {
      this.cells = this.rows.map((row) => ({ ...row }));
      this.first = 0;
    },
    move(line, at) {
      if (line < 0 || line >= this.cells.length) return;
      this.first = line - (line % this.size);
      this.$nextTick(() => this.$refs.grid.querySelector(`[data-place="${line}:${at}"]`).focus());
    },
    add() {
      this.cells.push({});
      this.edit(this.cells);
      this.move(this.cells.length - 1, 0);
    },
    remove(line) {
      this.cells.splice(line, 1);
      if (this.first && this.first >= this.cells.length) this.first -= this.size;
      this.edit(this.cells);
    },
    paste(event, line, at) {
      const block = event.clipboardData.getData("text").replace(/[\r\n]+$/, "").split(/\r?\n/).map((text) => text.split("\t"));
      if (block.length === 1 && block[0].length === 1) return;
      event.preventDefault();
      if (block.length > 1 && block[0].every((text) => /^\p{L}/u.test(text) && !/^(na|nan|n\/a)$/i.test(text))) block.shift();
      const tooWide = block.some((texts) => at + texts.length > this.columns.length);
      this.refusal = tooWide ? "That has more columns than fit here." : line + block.length > this.most_rows ? `The table takes up to ${this.most_rows} rows.` : "";
      if (this.refusal) return;
      block.forEach((texts, down) => {
        if (line + down === this.cells.length) this.cells.push({});
        texts.forEach((text, across) => this.$set(this.cells[line + down], this.columns[at + across].key, text.trim()));
      });
      this.edit(this.cells);
    },
  },
};
</script>
