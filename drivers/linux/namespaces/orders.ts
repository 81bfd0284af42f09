// What the setup process is told, as JSON in its one argument, and the descriptors that it is started with.

/** Where it sends its descriptors back. */
export const REPLY_FD = 3;
/** The network namespace to join, if it is not to make its own. */
export const NAMESPACE_FD = 4;

export interface LinkOrders {
  readonly name: string;
  readonly mtu: number;
  readonly offload: boolean;
  /** One for each family. */
  readonly subnets: readonly { readonly address: string; readonly gateway: string }[];
}

export interface MountOrders {
  /** The text that the guest is to see in files of /etc, by their names. */
  readonly etc: Readonly<Record<string, string>>;
  /** Folders that it is to see empty. */
  readonly hidden: readonly string[];
}

export interface Orders {
  readonly link: LinkOrders;
  /** With these it makes new user, network and mount namespaces. */
  readonly mounts?: MountOrders;
}
