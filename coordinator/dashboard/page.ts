/** The page holds no data. Its script fetches the rendered view, with the token in a header. */
export const PAGE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>prisma-boost dashboard</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="/dashboard/style.css">
<script type="module" src="/dashboard/script.js"></script>
<header>
  <h1>prisma-boost <span>dashboard</span></h1>
  <div id="controls" hidden>
    <input id="namespace" aria-label="Namespace" placeholder="Namespace (none)">
    <select id="window" aria-label="Period">
      <option value="900000">Last 15 minutes
      <option value="3600000" selected>Last hour
      <option value="86400000">Last 24 hours
      <option value="604800000">Last 7 days
    </select>
    <button id="refresh">Refresh</button>
    <button id="sign-out">Sign out</button>
  </div>
</header>
<p id="problem" role="alert" hidden></p>
<form id="sign-in" hidden>
  <label for="token">Admin token</label>
  <p class="note">The Worker's <code>ADMIN_TOKEN</code> secret. It stays in this tab.</p>
  <input id="token" type="password" autocomplete="off" required>
  <button>Open the dashboard</button>
</form>
<main id="view"></main>
</html>`

// Kept as text, not as a function turned into text, because bundlers add helper calls to function bodies.
export const SCRIPT = `const element = (id) => document.getElementById(id)
const TOKEN = 'prisma-boost admin token'
const CHOICES = ['namespace', 'window']
const REFRESH_MS = 15000
// Reads that were made just before the page was opened are still on their way.
const EARLY_REFRESH_MS = 3000
const earlyUntil = Date.now() + 2 * EARLY_REFRESH_MS
let latest = 0
let timer

// A refresh leaves the reader where they were.
function replaceView(view) {
  const opened = [...document.querySelectorAll('#view details[open]')].map(({ id }) => id)
  const focused = element('view').contains(document.activeElement) && document.activeElement.id
  element('view').innerHTML = view
  for (const id of opened) element(id)?.setAttribute('open', '')
  if (focused) element(focused)?.focus({ preventScroll: true })
}

function refreshLater() {
  const isEarly = element('waiting') || Date.now() < earlyUntil
  clearTimeout(timer)
  timer = setTimeout(() => (document.hidden ? refreshLater() : refresh()), isEarly ? EARLY_REFRESH_MS : REFRESH_MS)
}

function show(problem, view) {
  const signedIn = sessionStorage.getItem(TOKEN) !== null
  element('sign-in').hidden = signedIn
  element('controls').hidden = !signedIn
  element('problem').hidden = !problem
  element('problem').textContent = problem
  if (view !== undefined) replaceView(view)
}

async function refresh() {
  const turn = ++latest
  const token = sessionStorage.getItem(TOKEN)
  for (const id of CHOICES) sessionStorage.setItem('prisma-boost ' + id, element(id).value)
  clearTimeout(timer)
  if (token === null) return show('', '')
  const query = new URLSearchParams({ namespace: element('namespace').value, windowMs: element('window').value })
  try {
    const response = await fetch('/dashboard/view?' + query, {
      headers: { authorization: 'Bearer ' + encodeURIComponent(token) },
      signal: AbortSignal.timeout(REFRESH_MS),
    })
    const text = await response.text()
    if (turn !== latest) return
    if (response.status === 401) sessionStorage.removeItem(TOKEN)
    if (response.ok) show('', text)
    else show(text, '')
  } catch {
    if (turn === latest) show('The Worker did not answer, so any figures below are out of date.')
  }
  if (turn === latest && sessionStorage.getItem(TOKEN) !== null) refreshLater()
}

// A fragment never reaches a server. It is removed at once, so that a copied address does not carry it.
function start() {
  const link = new URLSearchParams(location.hash.replaceAll('+', '%2B').slice(1))
  history.replaceState(null, '', location.pathname)
  for (const id of CHOICES) element(id).value = sessionStorage.getItem('prisma-boost ' + id) ?? element(id).value
  if (link.has('token')) sessionStorage.setItem(TOKEN, link.get('token'))
  if (link.has('token') || link.has('namespace')) element('namespace').value = link.get('namespace') ?? ''
  refresh()
}

element('sign-in').onsubmit = (event) => {
  event.preventDefault()
  sessionStorage.setItem(TOKEN, element('token').value)
  element('token').value = ''
  refresh()
}
element('sign-out').onclick = () => {
  sessionStorage.removeItem(TOKEN)
  refresh()
}
element('namespace').onchange = element('window').onchange = element('refresh').onclick = refresh
onhashchange = start
start()
`
