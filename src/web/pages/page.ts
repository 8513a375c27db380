// The HTML around the reports and the browser page. It loads nothing, and runs no script but its own.

import { encodeUtf8, escapeControls, fromBytes } from '../../base/names.js';
import { createSha256 } from '../../codecs/checksums/sha256.js';
import type { PageData, ReportData } from './data.js';

/** A bundle of `browser/`. */
export interface Assets {
  script: string;
  style: string;
}

function escapeHtml(text: string): string {
  return escapeControls(text).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

function base64Digest(text: string): string {
  return btoa(fromBytes(createSha256().update(encodeUtf8(text)).digest()));
}

/** The script finds `data` as JSON in the element `#data`. `allowed` follows the script's own hash in the policy. */
function page(title: string, { script, style }: Assets, data: unknown, allowed = ''): string {
  const policy = `default-src 'none'; base-uri 'none'; form-action 'none'; style-src 'unsafe-inline'; script-src 'sha256-${base64Digest(script)}'${allowed}`;
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<title>${escapeHtml(title)}</title>
<style>${style}</style>
</head>
<body>
<noscript>This page needs JavaScript. It loads nothing from the network.</noscript>
<script type="application/json" id="data">${JSON.stringify(data).replaceAll('<', '\\u003c')}</script>
<script type="module">${script}</script>
</body>
</html>
`;
}

export function reportPage(assets: Assets, data: ReportData): string {
  return page(data.title, assets, { ...data, title: escapeControls(data.title) });
}

/** Its worker, its codecs' WebAssembly and the pictures that it shows all come from memory. */
export function browserPage(assets: Assets, data: PageData): string {
  return page('flashfs', assets, data, " 'wasm-unsafe-eval'; worker-src blob:; img-src blob:");
}
