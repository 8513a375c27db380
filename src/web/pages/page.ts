// What the pages share. They load nothing, and run no script but their own.

import { encodeUtf8, escapeControls, fromBytes } from '../../base/names.js';
import { createSha256 } from '../../codecs/checksums/sha256.js';

/** Blue, orange and grey stay apart for those who cannot tell red from green. */
const STYLE = `
:root { color-scheme: light dark; --paper: #fff; --ink: #1b1f24; --faint: #59636e; --panel: #f4f6f8;
  --live: #0b69b7; --dirty: #f0a122; --free: #dde2e7; --bad: #1b1f24; }
@media (prefers-color-scheme: dark) {
  :root { --paper: #14171b; --ink: #e8ecf0; --faint: #9aa5b1; --panel: #1e232a;
    --live: #3d8fdc; --dirty: #ffc45c; --free: #333b45; --bad: #fff; }
}
* { box-sizing: border-box; }
body { margin: 0 auto; padding: 1.5rem; max-width: 82rem; background: var(--paper); color: var(--ink);
  font: 15px/1.45 system-ui, sans-serif; }
h1 { margin: 0; font-size: 1.4rem; overflow-wrap: anywhere; }
h2 { margin: 1.3rem 0 0.4rem; font-size: 1rem; }
p { margin: 0.3rem 0; }
.faint, dt { color: var(--faint); }
.columns { display: grid; grid-template-columns: minmax(0, 1fr) 25rem; gap: 0 2rem; }
@media (max-width: 55rem) { .columns { grid-template-columns: minmax(0, 1fr); } }
.swatch { display: inline-block; width: 0.8em; height: 0.8em; margin: 0 0.35em 0 1em; }
.swatch:first-child { margin-left: 0; }
canvas { display: block; margin-top: 0.6rem; cursor: pointer; }
ul { margin: 0; padding: 0; max-height: 19rem; overflow: auto; list-style: none; }
li { overflow-wrap: anywhere; }
li button { display: flex; justify-content: space-between; gap: 1rem; width: 100%; padding: 0.15rem 0.4rem; border: 0;
  background: none; color: inherit; font: inherit; text-align: left; cursor: pointer; }
li button span:last-child { flex: none; color: var(--faint); }
li button:hover { background: var(--panel); }
li button[aria-pressed='true'] { background: var(--panel); box-shadow: inset 3px 0 var(--live); font-weight: 600; }
input[type='search'] { width: 100%; margin-bottom: 0.3rem; padding: 0.25rem 0.4rem; font: inherit; }
dl { display: flex; flex-wrap: wrap; gap: 0.7rem; margin: 1rem 0; }
dl div { padding: 0.5rem 0.9rem; background: var(--panel); }
dd { margin: 0; font-size: 1.2rem; font-weight: 600; }
svg { display: block; width: 100%; height: auto; }
svg text { fill: var(--faint); font-size: 13px; }
`;

/** Any text, safe inside an element or an attribute. */
export function escapeHtml(text: string): string {
  return escapeControls(text).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export const swatch = (share: string, label: string): string =>
  `<span class="swatch" style="background: var(--${share})"></span>${escapeHtml(label)}`;

function base64Digest(text: string): string {
  return btoa(fromBytes(createSha256().update(encodeUtf8(text)).digest()));
}

/** The script finds `data` as JSON in the element `#data`. */
export function page(title: string, body: string, script?: { code: string; data: unknown }): string {
  const allowed = script ? `; script-src 'sha256-${base64Digest(script.code)}'` : '';
  const data = JSON.stringify(script?.data ?? null).replaceAll('<', '\\u003c');
  const scripts =
    script &&
    `<script type="application/json" id="data">${data}</script>\n<script type="module">${script.code}</script>`;
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'${allowed}">
<title>${escapeHtml(title)}</title>
<style>${STYLE}</style>
</head>
<body>
<h1>${escapeHtml(title)}</h1>
${body}
${scripts ?? ''}
</body>
</html>
`;
}
