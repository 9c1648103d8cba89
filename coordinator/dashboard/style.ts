export const STYLE = `
:root {
  color-scheme: light dark;
  --page: light-dark(#f5f6f8, #11151b);
  --card: light-dark(#fff, #1a2029);
  --line: light-dark(#e1e5ea, #2d3643);
  --text: light-dark(#18212c, #e7ebf0);
  --soft: light-dark(#5b6775, #9aa7b6);
  --hit: light-dark(#0d8068, #35bd9d);
  --miss: #f0a640;
  --bypass: #9aa7b6;
  --warn: light-dark(#9a5b00, #f0a640);
  --bad: light-dark(#c23434, #f07878);
  --load: light-dark(#3b66d4, #7b9df5);
}
* { box-sizing: border-box }
[hidden] { display: none !important }
body { max-width: 1160px; margin: 0 auto; padding: 24px; background: var(--page); color: var(--text);
  font: 15px/1.45 system-ui, sans-serif }
header, #controls, .amount { display: flex; flex-wrap: wrap; gap: 8px; align-items: center;
  justify-content: space-between }
header { margin-bottom: 20px }
h1 { margin: 0; font-size: 21px }
h1 span { color: var(--soft); font-weight: 400 }
h2 { margin: 0 0 12px; font-size: 16px }
code { font: 13px ui-monospace, monospace; overflow-wrap: anywhere }
input, select, button { height: 36px; min-width: 0; padding: 0 10px; border: 1px solid var(--line);
  border-radius: 7px; background: var(--card); color: inherit; font: inherit }
button { cursor: pointer }
section, .tile, form { min-width: 0; padding: 18px; border: 1px solid var(--line); border-radius: 10px;
  background: var(--card) }
form { display: grid; gap: 10px; max-width: 400px; margin: 10vh auto }
form label { font-weight: 600 }
form button { border: 0; background: var(--text); color: var(--card) }
#problem { padding: 10px 14px; border: 1px solid; border-radius: 8px; color: var(--bad) }
main, .tiles { display: grid; gap: 16px; grid-template-columns: 1fr 1fr }
.tiles { grid-template-columns: repeat(4, 1fr) }
.tiles, #waiting, #delay, #checks, #queries, #latest, #hit-rate, #tenants { grid-column: 1 / -1 }
#waiting { margin: 0; padding: 14px 18px; border: 1px solid var(--load); border-radius: 10px }
#delay { margin: -8px 0 0 }
:focus-visible { outline: 2px solid var(--load); outline-offset: 2px }
#queries td, #latest td { vertical-align: top }
#queries td:first-child { width: 32% }
#queries th:last-child, #queries td:last-child { padding-left: 14px }
#queries td p { margin: 0 0 4px }
#queries td span { color: var(--soft); font-size: 13px }
#latest td:last-child { width: 42% }
details { margin-top: 12px }
summary { width: fit-content; cursor: pointer }
.tile b { display: block; font-size: 26px }
.tile span, small, .note, .legend, .ticks, .figure span, th { color: var(--soft); font-size: 13px; font-weight: 400 }
.note { margin: 8px 0 0 }
form .note { margin: -6px 0 0 }
.empty { margin: 0; padding: 16px; border-radius: 8px; background: var(--page); color: var(--soft) }
.legend { display: flex; flex-wrap: wrap; gap: 4px 16px; margin: -6px 0 14px }
.key::before { content: ''; display: inline-block; width: 10px; height: 10px; margin-right: 6px;
  border-radius: 2px; background: var(--tone) }
.hit, .normal { --tone: var(--hit) }
.miss { --tone: var(--miss) }
.bypass { --tone: var(--bypass) }
.epoch-only { --tone: var(--warn) }
.spent { --tone: var(--bad) }
.load { --tone: var(--load) }
.mark { --tone: var(--soft) }
rect { fill: var(--tone) }
svg { display: block; width: 100%; border-radius: 4px; background: var(--page) }
.series { display: grid; grid-template: 'name chart figure' / 140px minmax(0, 1fr) 140px; gap: 2px 12px;
  align-items: center; margin-top: 8px }
.series svg { grid-area: chart; height: 30px }
.overall svg { height: 110px }
.overall .name { font-weight: 600 }
.name { grid-area: name; overflow-wrap: anywhere }
.figure { grid-area: figure; text-align: right }
.axis { margin: 2px 0 12px }
.ticks { grid-area: chart; display: flex; justify-content: space-between }
table { width: 100%; border-collapse: collapse }
p + table { margin-top: 10px }
th, td { padding: 7px 14px 7px 0; border-bottom: 1px solid var(--line); text-align: left }
tr > :last-child { padding-right: 0 }
tr:last-child td { border: 0 }
small { display: block }
td { overflow-wrap: anywhere }
.number { width: 1%; text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums }
.differs { color: var(--warn); font-weight: 700 }
.bar { width: 28% }
.meter { height: 8px }
#spend .meter { height: 14px }
.amount { margin: 0 0 10px }
.amount b { font-size: 20px }
.badge { padding: 1px 9px; border: 1px solid; border-radius: 99px; color: var(--tone); font-size: 12px;
  font-weight: 600; white-space: nowrap }
@media (max-width: 760px) {
  body { padding: 14px }
  #controls { display: grid; grid-template-columns: 1fr 1fr; width: 100% }
  main { grid-template-columns: minmax(0, 1fr); gap: 12px }
  section, .tile { padding: 14px }
  .tiles { grid-template-columns: 1fr 1fr; gap: 12px }
  .tile b { font-size: 21px }
  .series { grid-template: 'name figure' 'chart chart' / minmax(0, 1fr) auto }
  .bar, #queries tr:first-child, #latest tr:first-child { display: none }
  #queries tr + tr, #latest tr + tr { display: flex; flex-wrap: wrap; gap: 6px 20px; padding: 10px 0;
    border-top: 1px solid var(--line) }
  #queries tr > td:nth-child(n), #latest tr > td:nth-child(n) { width: 100%; padding: 0; border: 0; text-align: left }
  #queries tr > td.number { width: auto }
  th, td { padding-right: 10px }
}
`
