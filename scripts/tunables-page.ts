import { format } from 'prettier';
// For the tunables that the daemon's services and the gateway declare.
import '../cli/services/start.js';
import '../gateway/limits.js';
import { Stack, type SysctlEntry } from '../index.js';

const INTRODUCTION = `# Tunables

\`npm run docs:tunables\` makes this page from the declarations in the source. Names are FreeBSD's where it has one.

| Where | How |
| --- | --- |
| A running daemon | \`tapstack sysctl net.inet.ip.ttl=32\` |
| A daemon's flags | \`tapstack up --sysctl net.inet.ip.ttl=32\`, which beats the environment |
| A daemon's environment | \`TAPSTACK_NET_INET_IP_TTL=32\`: the name in capitals, with underscores for dots |
| The library | \`new Stack({ sysctl: { 'net.inet.ip.ttl': 32 } })\` or \`stack.sysctl.set('net.inet.ip.ttl', 32)\` |

A wrong name or value is refused with what is allowed, and changes nothing. Those under \`daemon\` exist only in the
[daemon](daemon.md), and those under \`gateway\` only in the [gateway](gateway.md).
`;

function branchOf({ name }: SysctlEntry): string {
  return /^net\.inet\.\w+|^\w+\.\w+/.exec(name)?.[0] ?? name;
}

function row({ name, default: initial, allowed, description }: SysctlEntry): string {
  return `| \`${name}\` | ${initial} | ${allowed.replace(/^an integer from |^one of /, '')} | ${description} |\n`;
}

export async function tunablesPage(): Promise<string> {
  const stack = new Stack();
  const entries = stack.sysctl.list();
  await stack.close();
  const sections = [...new Set(entries.map(branchOf))].map((branch) => {
    const rows = entries.filter((entry) => branchOf(entry) === branch).map(row);
    return `\n## ${branch}\n\n| Name | Default | Values | Meaning |\n| --- | --: | --- | --- |\n${rows.join('')}`;
  });
  return format(INTRODUCTION + sections.join(''), { parser: 'markdown', printWidth: 120 });
}
