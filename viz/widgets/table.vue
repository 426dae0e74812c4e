<template>
  <div class="pa-table">
    <table>
      <thead><tr><th v-for="(head, at) in heads" :key="at">{{ head }}</th></tr></thead>
      <tbody><tr v-for="(row, line) in rows" :key="line"><td v-for="(cell, at) in row" :key="at">{{ cell }}</td></tr></tbody>
    </table>
  </div>
</template>
