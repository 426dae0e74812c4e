<template>
  <span hidden></span>
</template>

<script>
module.exports = {
  watch: {
    file(file) {
      const content = Uint8Array.from(atob(file.data), (character) => character.charCodeAt(0));
      const link = Object.assign(document.createElement("a"), { download: file.name, href: URL.createObjectURL(new Blob([content])) });
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), 60000);
    },
  },
};
</script>
