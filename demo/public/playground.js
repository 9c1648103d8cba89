import { currentQuery, isWrite } from './builder.js'
import { byId, create } from './dom.js'
import { recall, remember } from './memory.js'

const MAX_RUNS = 30
/** Fine enough that two edits never write the same title. */
const CLOCK = { hour: 'numeric', minute: 'numeric', second: 'numeric', fractionalSecondDigits: 3 }

const post = (operation, args) => ({ model: 'Post', operation, args: JSON.stringify(args), isTour: true })
const read = () => post('findUnique', { where: { id: 3 }, include: { author: true } })
const rename = (id) =>
  post('update', { where: { id }, data: { title: `Edit at ${new Date().toLocaleTimeString([], CLOCK)}` } })

/** A step's action is a query, or the name of one of `ACTIONS`. */
const TOUR = [
  ['Read post 3', 'A miss fills the cache', read],
  ['Read post 3', 'A hit, with no SQL', read],
  ['Edit post 2', 'Another row', () => rename(2)],
  ['Read post 3', 'Still a hit', read],
  ['Edit post 3', 'This row', () => rename(3)],
  ['Read post 3', 'A miss, and fresh', read],
  ['Write in plain SQL', 'Capture sees it', () => 'outside-write'],
  ['Cache a whole page', 'An edit evicts it too', () => 'page-and-edit'],
]

const ACTIONS = {
  /** Reads first, so that there is an entry for the write to evict. */
  async 'outside-write'() {
    await run(read())
    record(await request('/api/outside-write', {}), 'outside-write')
    await run(read())
  },
  page: async () => record(await request('/api/page', {}), 'page'),
  async 'page-and-edit'() {
    await ACTIONS.page()
    await ACTIONS.page()
    await run(rename(3))
    await ACTIONS.page()
  },
  reset: async () => record(await request('/api/reset', {}), 'reset'),
}

/** Oldest first. */
let runs = recall('runs') ?? []
let isWriting = false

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
    return { error: 'The demo is not running. Start it again with npm start.' }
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
  const reply = await send(query)
  const isGone = query.isTour && (reply.result === null || /No record was found/.test(reply.error))
  record(
    { ...reply, ...(isGone && { error: 'This post was deleted. "Reset the data" brings it back.' }) },
    query,
  )
}

/** A write runs once, though the button is double-clicked or pressed again before the answer. */
async function act(action, { detail: clicks }) {
  if (action.operation && !isWrite(action.operation)) return run(action)
  if (isWriting || clicks > 1) return
  isWriting = true
  try {
    await (action.operation ? run(action) : ACTIONS[action]())
  } finally {
    isWriting = false
  }
}

function record(reply, action) {
  runs = [...runs, { reply, action }].slice(-MAX_RUNS)
  remember('runs', runs)
  show({ reply, action }).scrollIntoView({ block: 'nearest' })
}

function show({ reply, action }) {
  const card = byId('run').content.firstElementChild.cloneNode(true)
  const part = (selector) => card.querySelector(selector)
  card.dataset.outcome = part('.badge').textContent = reply.outcome ?? 'error'
  part('.call').textContent = reply.call ?? ''
  part('.why').textContent = reply.error ?? reply.why
  part('button').onclick = (event) => act(action, event)
  part('.message').hidden = !reply.message
  part('.message pre').textContent = reply.message ?? ''
  part('.explanation').hidden = !reply.explanation
  part('.sql').hidden = !reply.statements?.length
  part('.result').hidden = reply.result === undefined
  if (reply.explanation) part('dl').append(...explain(reply.explanation))
  if (reply.outcome) {
    part('.cost').textContent = `${reply.statements.length} SQL · ${reply.durationMs.toFixed(0)} ms`
    part('.sql pre').textContent = reply.statements.join('\n\n')
    part('.result pre').textContent = action === 'page' ? reply.result : JSON.stringify(reply.result, null, 2)
  }
  byId('runs').prepend(card)
  byId('runs').children[MAX_RUNS]?.remove()
  return card
}

for (const [label, hint, action] of TOUR) {
  const onclick = (event) => act(action(), event)
  byId('steps').append(
    create(
      'li',
      {},
      create('button', { type: 'button', onclick }, create('b', {}, label), create('span', {}, hint)),
    ),
  )
}

byId('reset').onclick = (event) => act('reset', event)
// Enter in a field clicks this button too, and only a click says whether it is the second of two.
byId('builder').querySelector('[type=submit]').onclick = (event) => {
  event.preventDefault()
  act(currentQuery(), event)
}
for (const each of runs) show(each)
