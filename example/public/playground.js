import { currentQuery } from './builder.js'
import { byId, create } from './dom.js'

const MAX_RUNS = 30

const post = (operation, args) => ({ model: 'Post', operation, args: JSON.stringify(args) })
const read = () => post('findUnique', { where: { id: 3 }, include: { author: true } })
const rename = (id) =>
  post('update', { where: { id }, data: { title: `Edited at ${new Date().toLocaleTimeString()}` } })

const TOUR = [
  ['Read post 3', 'A miss fills the cache', read],
  ['Read post 3', 'A hit, with no SQL', read],
  ['Edit post 2', 'Another row', () => rename(2)],
  ['Read post 3', 'Still a hit', read],
  ['Edit post 3', 'This row', () => rename(3)],
  ['Read post 3', 'A miss, and fresh', read],
]

/** JSON as one would write it in JavaScript. */
function source(value) {
  if (Array.isArray(value)) return `[${value.map(source).join(', ')}]`
  if (typeof value !== 'object' || value === null) return JSON.stringify(value)
  const entries = Object.entries(value).map(([key, item]) => `${key}: ${source(item)}`)
  return entries.length === 0 ? '{}' : `{ ${entries.join(', ')} }`
}

async function send({ model, operation, args: text }) {
  let args
  try {
    args = JSON.parse(text)
  } catch (error) {
    return { args: text, error: `The arguments are not JSON. ${error.message}` }
  }
  try {
    const response = await fetch('/api/query', {
      method: 'POST',
      body: JSON.stringify({ model, operation, args }),
    })
    const isJson = response.headers.get('content-type')?.includes('json')
    return { args: source(args), ...(isJson ? await response.json() : { error: await response.text() }) }
  } catch {
    return { args: source(args), error: 'The example is not running. Start it again with npm start.' }
  }
}

function explain({ bypass, footprint, key, inputs }) {
  const rows = [
    ['Bypasses because', bypass && [bypass.explanation]],
    ['Depends on (a stored entry narrows this to the rows it holds)', footprint],
    ['Key', key && [create('code', {}, key)]],
    ['Key inputs', inputs && [create('code', {}, source(inputs))]],
  ]
  return rows
    .filter(([, items]) => items?.length > 0)
    .flatMap(([term, items]) => [create('dt', {}, term), ...items.map((item) => create('dd', {}, item))])
}

async function run(query) {
  const reply = await send(query)
  const card = byId('run').content.firstElementChild.cloneNode(true)
  const part = (selector) => card.querySelector(selector)
  card.dataset.outcome = part('.badge').textContent = reply.outcome ?? 'error'
  part('.call').textContent = `prisma.${query.model.toLowerCase()}.${query.operation}(${reply.args})`
  part('.why').textContent = reply.error ?? reply.why
  part('button').onclick = () => run(query)
  part('.explanation').hidden = !reply.explanation
  part('.sql').hidden = !reply.statements?.length
  part('.result').hidden = !reply.outcome
  if (reply.explanation) part('dl').append(...explain(reply.explanation))
  if (reply.outcome) {
    part('.cost').textContent = `${reply.statements.length} SQL · ${reply.durationMs.toFixed(0)} ms`
    part('.sql pre').textContent = reply.statements.join('\n\n')
    part('.result pre').textContent = JSON.stringify(reply.result, null, 2)
  }
  byId('runs').prepend(card)
  byId('runs').children[MAX_RUNS]?.remove()
  card.scrollIntoView({ block: 'nearest' })
}

for (const [label, hint, query] of TOUR) {
  const onclick = () => run(query())
  byId('steps').append(
    create(
      'li',
      {},
      create('button', { type: 'button', onclick }, create('b', {}, label), create('span', {}, hint)),
    ),
  )
}

byId('builder').addEventListener('submit', (event) => {
  event.preventDefault()
  run(currentQuery())
})
