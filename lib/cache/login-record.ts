export interface Account {
  id: string;
  /** The directory's own spelling, and so one identity for all the names that lead to it. */
  dn: string;
  /** Differs between versions of the entry, where that is being watched. */
  stamp?: string;
}

export interface LoginRecord<A> {
  account: A;
  /** Absent for a lookup, which proves no password. */
  verifier?: string;
}
