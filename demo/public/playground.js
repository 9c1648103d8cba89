import { currentQuery } from './builder.js'
import { byId, create } from './dom.js'

const MAX_RUNS = 30

const post = (operation, args) => ({ model: 'Post', operation, args: JSON.stringify(args) })
const read = () => post('findUnique', { where: { id: 3 }, include: { author: true } })
const rename = (id) =>
  post('update', { where: { id }, data: { title: `Edited at ${new Date().toLocaleTimeString()}` } })

const TOUR = [
  ['Read post 3', 'A miss fills the cache', () => run(read())],
  ['Read post 3', 'A hit, with no SQL', () => run(read())],
  ['Edit post 2', 'Another row', () => run(rename(2))],
  ['Read post 3', 'Still a hit', () => run(read())],
  ['Edit post 3', 'This row', () => run(rename(3))],
  ['Read post 3', 'A miss, and fresh', () => run(read())],
  ["Write behind the cache's back", 'Plain SQL evicts it too', writeOutside],
]

/** JSON as one would write it in JavaScript. */
function source(value) {
  if (Array.isArray(value)) return `[${value.map(source).join(', ')}]`
  if (typeof value !== 'object' || value === null) return JSON.stringify(value)
  const entries = Object.entries(value).map(([key, item]) => `${key}: ${source(item)}`)
  return entries.length === 0 ? '{}' : `{ ${entries.join(', ')} }`
}

async function request(path, body) {
  try {
    const response = await fetch(path, { method: 'POST', body: JSON.stringify(body) })
    const isJson = response.headers.get('content-type')?.includes('json')
    return isJson ? await response.json() : { error: await response.text() }
  } catch {
    return { error: 'The example is not running. Start it again with npm start.' }
  }
}

async function send({ model, operation, args: text }) {
  const callWith = (args) => `prisma.${model.toLowerCase()}.${operation}(${args})`
  let args
  try {
    args = JSON.parse(text)
  } catch (error) {
    return { call: callWith(text), error: `The arguments are not JSON. ${error.message}` }
  }
  return { call: callWith(source(args)), ...(await request('/api/query', { model, operation, args })) }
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
  show(await send(query), () => run(query))
}

/** Reads first, so that there is an entry for the write to evict. */
async function writeOutside() {
  await run(read())
  show(await request('/api/outside-write', {}), writeOutside)
  await run(read())
}

function show(reply, runAgain) {
  const card = byId('run').content.firstElementChild.cloneNode(true)
  const part = (selector) => card.querySelector(selector)
  card.dataset.outcome = part('.badge').textContent = reply.outcome ?? 'error'
  part('.call').textContent = reply.call ?? ''
  part('.why').textContent = reply.error ?? reply.why
  part('button').onclick = runAgain
  part('.explanation').hidden = !reply.explanation
  part('.sql').hidden = !reply.statements?.length
  part('.result').hidden = reply.result === undefined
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

for (const [label, hint, onclick] of TOUR) {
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
