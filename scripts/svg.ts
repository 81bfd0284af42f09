// Just enough SVG for the figures in docs/.
type Attributes = Record<string, string | number>;

const INK = '#24292f';
export const GRID = '#d8dee4';
/** Okabe and Ito's colours, which colour-blind readers can tell apart. */
export const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9'] as const;

function escape(value: string | number): string {
  if (typeof value === 'number') return String(Number(value.toFixed(2)));
  return value.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** `children` are markup already. */
export function element(name: string, attributes: Attributes, ...children: string[]): string {
  const pairs = Object.entries(attributes).map(([key, value]) => ` ${key}="${escape(value)}"`);
  const start = `<${name}${pairs.join('')}`;
  return children.length === 0 ? `${start}/>` : `${start}>${children.join('\n')}</${name}>`;
}

export function text(x: number, y: number, content: string, attributes: Attributes = {}): string {
  return element('text', { x, y, ...attributes }, escape(content));
}

export function line(points: (readonly [x: number, y: number])[], stroke: string, attributes: Attributes = {}): string {
  const path = points.map((point) => point.map(escape).join(',')).join(' ');
  return element('polyline', { points: path, fill: 'none', stroke, ...attributes });
}

/** Round values from 0 to at least `largest`, about five steps apart. */
export function ticks(largest: number): number[] {
  const unit = 10 ** Math.floor(Math.log10(largest / 5));
  const step = unit * ([1, 2, 5].find((factor) => largest / (factor * unit) <= 7) ?? 10);
  return Array.from({ length: Math.ceil(largest / step) + 1 }, (_, index) => Number((index * step).toPrecision(12)));
}

/** Maps values from 0 to `largest` onto coordinates. */
export function scale(largest: number, from: number, to: number): (value: number) => number {
  return (value) => from + ((to - from) * value) / largest;
}

/** A whole file. It has a background of its own, so that it can be read on a dark page. */
export function figure(width: number, height: number, title: string, children: string[]): string {
  const frame = { xmlns: 'http://www.w3.org/2000/svg', width, height, viewBox: `0 0 ${width} ${height}`, role: 'img' };
  const font = { 'font-family': 'system-ui, sans-serif', 'font-size': 13, fill: INK };
  const background = element('rect', { width, height, fill: 'white' });
  return `${element('svg', { ...frame, ...font }, element('title', {}, escape(title)), background, ...children)}\n`;
}
