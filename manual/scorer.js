// How the search ranks what it finds. A config key of just the name that was asked for comes
// first, and a study's own key before one that lies within another.
var Scorer = {
  objNameMatch: 1000,
  objPartialMatch: 6,
  objPrio: {},
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
  score: ([, name, , , score]) => (score >= 1000 && !name.includes(".") ? 2 * score : score),
};
