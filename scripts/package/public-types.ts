import { join, relative } from 'node:path';
import ts from 'typescript';

const ENTRY_POINTS = ['index.d.ts', 'mbuf/index.d.ts', 'drivers/sim/index.d.ts', 'gateway/index.d.ts'];

/** The classes of a built package that its exported types lead to, through members, parameters and results. */
export function reachableClasses(dist: string): string[] {
  const entries = ENTRY_POINTS.map((file) => join(dist, file));
  const program = ts.createProgram(entries, { module: ts.ModuleKind.NodeNext });
  const checker = program.getTypeChecker();
  const seen = new Set<ts.Node>();
  const isOurs = (node: ts.Node): boolean => !relative(dist, node.getSourceFile().fileName).startsWith('..');

  function visitSymbol(symbol: ts.Symbol): void {
    const target = symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    for (const declaration of target.declarations ?? []) {
      if (seen.has(declaration) || !isOurs(declaration) || ts.isSourceFile(declaration)) continue;
      seen.add(declaration);
      visitNode(declaration);
    }
  }

  function visitNode(node: ts.Node): void {
    const symbol = ts.isIdentifier(node) ? checker.getSymbolAtLocation(node) : undefined;
    if (symbol !== undefined) visitSymbol(symbol);
    ts.forEachChild(node, visitNode);
  }

  for (const entry of entries) {
    const file = program.getSourceFile(entry);
    const module = file && checker.getSymbolAtLocation(file);
    if (module === undefined) throw new Error(`${entry} is missing`);
    checker.getExportsOfModule(module).forEach(visitSymbol);
  }
  return [...seen].flatMap((node) => (ts.isClassDeclaration(node) && node.name ? [node.name.text] : [])).sort();
}
