<template>
  <iframe v-if="page.html" :key="page.number" class="pa-printer" title="The report to print" aria-hidden="true" tabindex="-1"
    sandbox="allow-same-origin allow-modals" :srcdoc="page.html" @load="$event.target.contentWindow.print()"></iframe>
  <span v-else hidden></span>
</template>
