// The parts of the API's responses that the console reads. /api/v1/openapi.json describes them all.

type Fields = Record<string, string>;
type Feedback = { type: string } & Record<string, unknown>;
type Child = Node | string | number | false | null | undefined | Child[];

interface Session {
  actor: string | null;
  role: "viewer" | "reporter" | "operator";
  login: "none" | "token" | "jwt";
  collection: string;
}

interface Share {
  size: number;
  items: string[];
}

interface Entry {
  id: string;
  kind: "split" | "merge";
  clusters: string[];
  sizes: number[];
  origin: string;
  reason: string;
  chance: number | null;
  stake: number | null;
  link: string[];
  similarity: number | null;
  agree: string[];
  members: Share[];
  parts: Share[];
  fields: Record<string, Fields>;
  reports: number;
  actors: string[];
  comments: { actor: string | null; text: string }[];
  since: string | null;
  yes: Feedback;
  no: Feedback;
}

interface Queue {
  entries: Entry[];
  preparing: boolean;
}

interface Result {
  id: string;
  status: string;
  reason?: string | null;
  message?: string | null;
  clusters?: { id: string; version: number; size: number }[];
  overruled?: string[];
}

interface Preview extends Omit<Result, "id"> {
  moved: number;
  parts: (Share & { id: string; new: boolean; texts: Record<string, string> })[];
}

interface Brief {
  id: string;
  version: number;
  size: number;
  name: string | null;
  score?: number | null;
  item?: string;
  fields?: Fields;
}

interface Cluster extends Omit<Brief, "fields"> {
  generation: string;
  retired: boolean;
  successors: string[];
  items: string[];
  fields: Record<string, Fields>;
  next: number | null;
}

interface Dendrogram {
  items: string[];
  names: string[];
  joins: { left: number; right: number; similarity: number }[];
  link: string[];
  similarity: number | null;
}

interface Edit {
  edit: number;
  event: string;
  source: string | null;
  type: string;
  actor: string | null;
  time: string;
  undoes: string | null;
  items: string[];
  clusters: {
    id: string;
    change: string;
    size: number;
    added: string[];
    removed: string[];
    added_count: number;
    removed_count: number;
  }[];
}

interface Decision {
  type: string;
  actor: string | null;
  time: string;
  together: string[];
  apart: string[][][];
}

interface Status {
  items: number | null;
  clusters: number | null;
  decisions: number | null;
  workers: number | null;
  lag: number | null;
  model: string | null;
  queue: { held: number; reports: number; suggested: number; oldest_seconds: number } | null;
  problems: string[];
  warnings: string[];
}

interface TrendPoint {
  time: string;
  edits: number;
  errors: number[] | null;
}

/** One visit to a page, which the router passes to the function that draws the page. */
interface Visit {
  /** The id of the cluster or the item in the URL. */
  id: string;
  query: URLSearchParams;
  /** Aborted when the user leaves the page. */
  signal: AbortSignal;
  /** The page's keyboard shortcuts, which override the global ones. */
  keys: Record<string, () => void>;
  /** Replace the page's title and content, unless the user has left. */
  show(title: string, ...content: Child[]): void;
  /** Go to another page. With `replace`, it takes this page's place in the browser's history. */
  go(address: string, replace?: boolean): void;
  reload(): void;
}
