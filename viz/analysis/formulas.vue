<template>
  <div class="pa-formulas" :class="{ listed: rows.length && rows[0].title }">
    <div v-for="(row, line) in rows" :key="line">
      <span v-if="row.title">{{ row.title }}</span>
      <span v-else class="pa-math pa-left">
        <span v-if="row.species" class="pa-fraction"><span>d <i :style="{ color: colours[row.species] }" class="species">{{ row.species }}</i></span><span>d<i>t</i></span></span>
        <span v-else><i>{{ row.name.split("_")[0] }}</i><sub>{{ row.name.split("_").slice(1).join(",") }}</sub></span>
        =
      </span>
      <span class="pa-math">
        <span v-for="(term, at) in terms(row.formula)" :key="at" class="pa-term">
          <span v-if="term.sign">{{ term.sign }}</span>
          <span :class="{ 'pa-fraction': term.levels.length > 1 }">
            <span v-for="(level, depth) in term.levels" :key="depth"><component v-for="(piece, place) in pieces(level)" :is="piece.tag" :key="place"
              :class="{ species: piece.colour }" :style="{ color: piece.colour }" :title="piece.meaning">{{ piece.text }}</component></span>
          </span>
        </span>
      </span>
      <span v-if="row.value">{{ row.value }}</span>
      <small v-if="row.change">{{ row.change.replace(/-/g, "−") }}{{ row.delay ? `, the gain after ${row.delay}` : "" }}</small>
    </div>
  </div>
</template>

<script>
const TOKEN = /\d*\.?\d+(?:[eE][-+]?\d+)?|[\p{L}_][\p{L}\p{N}_]*|\*\*|[<>=!]=|\S/gu;
const GREEK = { alpha: "α", beta: "β", gamma: "γ", delta: "δ", epsilon: "ε", eta: "η", theta: "θ", kappa: "κ", lambda: "λ", mu: "μ", rho: "ρ", sigma: "σ", tau: "τ", phi: "φ", omega: "ω" };
const SIGNS = { "*": " · ", "+": " + ", "-": " − ", "/": " / ", ",": ", ", "<": " < ", ">": " > ", "<=": " ≤ ", ">=": " ≥ ", "==": " = ", "!=": " ≠ ", and: " and ", or: " or ", not: "not ", at: "at " };
const own = (table, key) => (Object.hasOwn(table, key) ? table[key] : undefined);

// The positions of these tokens outside all brackets.
function outer(tokens, wanted) {
  let depth = 0;
  return tokens.flatMap((token, at) => {
    depth += "([".includes(token) - ")]".includes(token);
    return !depth && wanted.includes(token) ? [at] : [];
  });
}
const enclosed = (tokens) => tokens[0] === "(" && outer(tokens, [")"])[0] === tokens.length - 1;
const bare = (tokens) => (enclosed(tokens) ? tokens.slice(1, -1) : tokens);

module.exports = {
  methods: {
    terms(formula) {
      const tokens = (formula.match(TOKEN) || []).map((token) => (token === "**" ? "^" : token));
      if (outer(tokens, ["<", ">", "<=", ">=", "==", "!=", "and", "or", "not"]).length) return [{ levels: [tokens] }];
      const cuts = outer(tokens, ["+", "-"]).filter((at) => at && !["*", "/", "^", "+", "-"].includes(tokens[at - 1]));
      return [0, ...cuts].map((start, at) => {
        const term = tokens.slice(start, cuts[at]);
        const sign = ["+", "-"].includes(term[0]) ? SIGNS[term.shift()] : "";
        // Only a division that comes last can be stacked without changing the meaning.
        const last = outer(term, ["*", "/"]).pop();
        const stacked = term[last] === "/" && !term.includes("[");
        return { sign, levels: stacked ? [bare(term.slice(0, last)), bare(term.slice(last + 1))] : [term] };
      });
    },
    pieces(tokens) {
      const raised = (at) => tokens[at] === "^" && /^[\d.]/.test(tokens[at + 1]) && tokens[at + 2] !== "^";
      return tokens.flatMap((text, at) => {
        if (raised(at)) return [];
        if (raised(at - 1)) return [{ tag: "sup", text }];
        if (own(this.colours, text)) return [{ tag: "i", text, colour: this.colours[text] }];
        if (own(SIGNS, text) || !/^\p{L}/u.test(text) || tokens[at + 1] === "(") return [{ tag: "span", text: own(SIGNS, text) || text }];
        const [stem, ...below] = text.split("_");
        const meaning = own(this.meanings, text);
        return [{ tag: "i", text: own(GREEK, stem) || stem, meaning }, ...(below.length ? [{ tag: "sub", text: below.join(","), meaning }] : [])];
      });
    },
  },
};
</script>
