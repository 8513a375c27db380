// The entry of the reports that `map --html` and `simulate --html` write.
import { render } from 'preact';
import type { ReportData } from '../pages/data.js';
import { BlockMap } from './components/block-map.js';
import { SimulationReport } from './components/simulation.js';

const data: ReportData = JSON.parse(document.getElementById('data')?.textContent ?? '');
render(
  <div class="app">
    <header>
      <strong class="brand">flashfs</strong>
      <h1 class="name">{data.title}</h1>
    </header>
    <main>{'map' in data ? <BlockMap data={data.map} /> : <SimulationReport {...data.simulation} />}</main>
  </div>,
  document.body.appendChild(document.createElement('div')),
);
