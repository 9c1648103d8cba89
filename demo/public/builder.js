/** The form that builds a query. Its fields come from the schema, and it writes its arguments as JSON. */
import { byId, create } from './dom.js'
import { recall, remember } from './memory.js'
import { isObject, patch } from './patch.js'

const BY_KEY = ['findUnique', 'update', 'delete']
const WITH_DATA = ['create', 'update', 'updateMany']
const WITHOUT_INCLUDE = ['count', 'updateMany', 'deleteMany']
const NO_FILTER = '(no filter)'
const COMPARISONS = { Int: ['equals', 'not', 'gt', 'lt', 'in'], String: ['equals', 'not', 'contains'] }

const schema = await (await fetch('/api/schema')).json()

const model = () => schema.models.find(({ name }) => name === byId('model').value)
const operation = () => byId('operation').value
const fieldNamed = (name) => model().fields.find((field) => field.name === name)
const plainFields = () => model().fields.filter(({ type }) => type !== 'DateTime')

export const isWrite = (name) => schema.writes.includes(name)

/** The query as the form stands. `args` is the editable text. */
export const currentQuery = () => ({ model: model().name, operation: operation(), args: byId('args').value })

/** The arguments that the form last stood for. The text differs from them by what was typed into it. */
let built = {}

/** Returns a choice that had to be given up. */
function offer(id, choices) {
  const select = byId(id)
  const chosen = select.value
  select.replaceChildren(...choices.map((choice) => new Option(choice, choice, false, choice === chosen)))
  return chosen && !choices.includes(chosen) ? chosen : undefined
}

function showModel() {
  const writable = plainFields().filter(({ name }) => name !== 'id')
  byId('values').replaceChildren(
    ...writable.map(({ name }) => create('label', {}, name, create('input', { name }))),
  )
  byId('relations').replaceChildren(
    ...model().relations.map(({ name }) =>
      create('label', { className: 'check' }, create('input', { type: 'checkbox', name }), name),
    ),
  )
}

/** An operation never changes the filter, or a delete could reach another row than the read before it. */
function showOperation() {
  const lostField = offer('field', [NO_FILTER, ...plainFields().map(({ name }) => name)])
  const field = fieldNamed(byId('field').value)
  const lostComparison = offer('comparison', COMPARISONS[field?.type] ?? ['equals'])
  byId('comparison').disabled = byId('value').disabled = !field
  byId('filter').hidden = operation() === 'create'
  byId('data').hidden = !WITH_DATA.includes(operation())
  byId('include').hidden = WITHOUT_INCLUDE.includes(operation())
  byId('skip').hidden = !schema.reads.includes(operation())
  if (lostField) return `${model().name} has no ${lostField}, so that filter is gone.`
  return field && lostComparison
    ? `${field.name} has no "${lostComparison}", so the filter now uses "equals".`
    : ''
}

function keyNotice(args) {
  const keys = model().keys.map(({ name }) => name)
  const hasKey = keys.some((key) => !['undefined', 'object'].includes(typeof args.where?.[key]))
  if (hasKey || !BY_KEY.includes(operation())) return ''
  return `${operation()} needs a filter where ${keys.join(' or ')} equals a value.`
}

function typedArgs() {
  try {
    const args = JSON.parse(byId('args').value)
    return isObject(args) ? args : undefined
  } catch {
    return undefined
  }
}

/** Text that does not fit the field's type stays text, so that Prisma says what is wrong with it. */
function typed(field, text) {
  if (field.type === 'Int' && /^\s*-?\d+\s*$/.test(text)) return Number(text)
  if (field.type === 'Boolean' && ['true', 'false'].includes(text)) return text === 'true'
  return text
}

function buildArgs() {
  const args = {}
  const field = fieldNamed(byId('field').value)
  if (field && !byId('filter').hidden) {
    const [comparison, text] = [byId('comparison').value, byId('value').value]
    const value = comparison === 'in' ? text.split(',').map((item) => typed(field, item)) : typed(field, text)
    args.where = { [field.name]: comparison === 'equals' ? value : { [comparison]: value } }
  }
  if (!byId('data').hidden) {
    const filled = [...byId('values').querySelectorAll('input')].filter((input) => input.value !== '')
    args.data = Object.fromEntries(filled.map(({ name, value }) => [name, typed(fieldNamed(name), value)]))
  }
  const included = [...byId('relations').querySelectorAll(':checked')]
  if (included.length > 0 && !byId('include').hidden) {
    args.include = Object.fromEntries(included.map(({ name }) => [name, true]))
  }
  if (byId('uncached').checked && !byId('skip').hidden) args.cache = false
  return args
}

const controls = () => [...byId('builder').querySelectorAll('select, input, textarea')]

function update(target) {
  if (target === byId('model')) showModel()
  const lost = showOperation()
  const isTyping = target === byId('args')
  let args = typedArgs()
  if (args && !isTyping) {
    args = patch(args, built, buildArgs())
    built = buildArgs()
    byId('args').value = JSON.stringify(args, null, 2)
  }
  const unreadable = isTyping ? '' : 'The arguments are not a JSON object, so the form left them alone.'
  byId('notice').textContent = `${lost} ${args ? keyNotice(args) : unreadable}`.trim()
  byId('rebuild').hidden = sorted(args) === sorted(buildArgs())
  remember('form', { built, controls: controls().map(({ value, checked }) => ({ value, checked })) })
}

/** JSON in which the order of keys does not show. */
const sorted = (args) =>
  JSON.stringify(args, (_key, value) =>
    isObject(value) ? Object.fromEntries(Object.entries(value).sort()) : value,
  )

function rebuild() {
  built = {}
  byId('args').value = '{}'
  update()
}

/** In the form's order, since each control decides what the later ones offer. */
function restore(saved) {
  for (const [index, state] of saved.controls.entries()) {
    const control = Object.assign(controls()[index] ?? {}, state)
    if (control === byId('model')) showModel()
    showOperation()
  }
  built = saved.built
  update(byId('args'))
}

offer(
  'model',
  schema.models.map(({ name }) => name),
)
byId('model').value = 'Post'
for (const [label, operations] of Object.entries({ Reads: schema.reads, Writes: schema.writes })) {
  byId('operation').append(create('optgroup', { label }, ...operations.map((name) => new Option(name))))
}
byId('value').value = '1'
byId('builder').addEventListener('input', (event) => update(event.target))
byId('rebuild').onclick = rebuild
showModel()
showOperation()
byId('field').value = 'id'
const saved = recall('form')
if (saved) restore(saved)
else rebuild()
