/** The nominal size of an mbuf. Its header lives in the object, so only MLEN bytes of it are storage. */
export const MSIZE = 256;
export const MLEN = 224;
export const MHLEN = 160;
export const MINCLSIZE = MHLEN + 1;

export const MCLBYTES = 2048;
export const MJUMPAGESIZE = 4096;
export const MJUM9BYTES = 9216;
export const MJUM16BYTES = 16384;
/** Not in mbuf(9): holds one segment of a device with segmentation offload. */
export const MJUM64BYTES = 65536;

/** Fail at the pool's limit. */
export const M_NOWAIT = 1;
/** Nothing can sleep here, so go past the pool's limit instead. */
export const M_WAITOK = 2;
export const M_COPYALL = 1_000_000_000;

export const M_EXT = 0x1;
export const M_PKTHDR = 0x2;
export const M_EOR = 0x4;
export const M_RDONLY = 0x8;
export const M_BCAST = 0x10;
export const M_MCAST = 0x20;
export const M_PROMISC = 0x40;
export const M_VLANTAG = 0x80;
export const M_EXTPG = 0x100;
export const M_NOMAP = M_EXTPG;
export const M_NOFREE = 0x200;
export const M_TSTMP = 0x400;
export const M_TSTMP_HPREC = 0x800;
export const M_PROTO1 = 0x1000;
export const M_PROTO2 = 0x2000;
export const M_PROTO3 = 0x4000;
export const M_PROTO4 = 0x8000;
export const M_PROTO5 = 0x10000;
export const M_PROTO6 = 0x20000;
export const M_PROTO7 = 0x40000;
export const M_PROTO8 = 0x80000;
export const M_PROTO9 = 0x100000;
export const M_PROTO10 = 0x200000;
export const M_PROTO11 = 0x400000;
export const M_PROTO12 = 0x800000;

export const MT_DATA = 1;
export const MT_HEADER = MT_DATA;
export const MT_VENDOR1 = 4;
export const MT_VENDOR2 = 5;
export const MT_VENDOR3 = 6;
export const MT_VENDOR4 = 7;
export const MT_SONAME = 8;
export const MT_EXP1 = 9;
export const MT_EXP2 = 10;
export const MT_EXP3 = 11;
export const MT_EXP4 = 12;
export const MT_CONTROL = 14;
export const MT_EXTCONTROL = 15;
export const MT_OOBDATA = 16;

export const EXT_CLUSTER = 1;
export const EXT_SFBUF = 2;
export const EXT_JUMBOP = 3;
export const EXT_JUMBO9 = 4;
export const EXT_JUMBO16 = 5;
export const EXT_PACKET = 6;
export const EXT_MBUF = 7;
export const EXT_RXRING = 8;
export const EXT_PGS = 9;
export const EXT_VENDOR1 = 224;
export const EXT_VENDOR2 = 225;
export const EXT_VENDOR3 = 226;
export const EXT_VENDOR4 = 227;
export const EXT_EXP1 = 244;
export const EXT_EXP2 = 245;
export const EXT_EXP3 = 246;
export const EXT_EXP4 = 247;
export const EXT_NET_DRV = 252;
export const EXT_MOD_TYPE = 253;
export const EXT_DISPOSABLE = 254;
export const EXT_EXTREF = 255;

// What a packet asks of an interface (csum_flags), and what an interface offers (ifi_hwassist).
export const CSUM_IP = 0x1;
export const CSUM_UDP = 0x2;
export const CSUM_TCP = 0x4;
export const CSUM_TSO = 0x10;
export const CSUM_IP6_UDP = 0x200;
export const CSUM_IP6_TCP = 0x400;
export const CSUM_IP6_TSO = 0x1000;

// What an interface reports of a packet that it received.
export const CSUM_IP_CHECKED = 0x1000000;
export const CSUM_IP_VALID = 0x2000000;
export const CSUM_DATA_VALID = 0x4000000;
export const CSUM_PSEUDO_HDR = 0x8000000;
