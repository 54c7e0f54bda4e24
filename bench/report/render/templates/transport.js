// Plays one track through Web Audio, switching between its sources without losing the place.
//
// A track is played in spans: pieces of ten seconds, or excerpts with gaps between them. A source is a list of parts,
// each a prefix and a gain, which are added up. Span number n of a part is the script `${prefix}${n}.js`.
// Inside this file, places and times are counted in samples. Its methods take and give seconds.

const FADE_SECONDS = 0.005;
const LEAD_SECONDS = 0.05; // from asking for a sound to its start, so that it starts on the very sample
const QUEUED_SECONDS = 3; // of audio that is kept scheduled ahead
const KEPT_SAMPLES = 60e6; // of decoded audio, at four bytes each
const FADE_IN = Float32Array.from({ length: 65 }, (_, step) => (1 - Math.cos((Math.PI * step) / 64)) / 2);
const FADE_OUT = FADE_IN.slice().reverse();

// A context runs at its track's own rate, and the browser resamples the result. So pieces join exactly on any device.
const contexts = new Map();
function contextAt(rate) {
  if (!contexts.has(rate)) contexts.set(rate, new AudioContext({ sampleRate: rate }));
  return contexts.get(rate);
}

// A page that was opened from disk may not fetch a file, but it may load one as a script.
function loadScript(url) {
  const script = document.createElement("script");
  return new Promise((resolve, reject) => {
    const fail = () => reject(new Error(`Cannot load ${url}.`));
    Object.assign(script, { src: url, onerror: fail, onload: () => (script.audio ? resolve(script.audio) : fail()) });
    document.head.append(script);
  }).finally(() => script.remove());
}

async function decode(url, context) {
  const { bytes, scale } = await loadScript(url);
  const text = atob(bytes);
  const encoded = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) encoded[index] = text.charCodeAt(index);
  return { buffer: await context.decodeAudioData(encoded.buffer), scale };
}

const pieces = new Map(); // by URL, with the least recently used first
async function piece(url, context) {
  const entry = pieces.get(url) ?? { samples: 0, decoded: decode(url, context) };
  pieces.delete(url);
  pieces.set(url, entry);
  const found = await entry.decoded.catch((error) => {
    pieces.delete(url);
    throw error;
  });
  entry.samples = found.buffer.length * found.buffer.numberOfChannels;
  let kept = [...pieces.values()].reduce((sum, each) => sum + each.samples, 0);
  for (const [oldest, each] of pieces) {
    if (kept <= KEPT_SAMPLES || oldest === url) break;
    pieces.delete(oldest);
    kept -= each.samples;
  }
  return found;
}

// One source as it sounds, from one switch to the next. A segment is a stretch of one span: {span, from, to}.
class Voice {
  constructor(transport, parts, time) {
    Object.assign(this, { transport, parts, context: transport.context, queued: [], nodes: new Set() });
    this.output = new GainNode(this.context);
    this.output.connect(this.context.destination);
    this.input = this.faded(this.output, FADE_IN, time);
  }

  // A node that feeds `destination`, and fades at that time.
  faded(destination, curve, time) {
    const node = new GainNode(this.context, { gain: curve[0] });
    node.gain.setValueCurveAtTime(curve, time / this.transport.rate, FADE_SECONDS);
    node.connect(destination);
    return node;
  }

  // Its edges fade where the audio jumps, as at the end of a loop or of an excerpt.
  schedule(segment, decoded, time) {
    const { rate, spans, fade } = this.transport;
    const [before, length] = [this.queued.at(-1), segment.to - segment.from];
    let into = this.input;
    if (before && (before.to !== segment.from || before.end !== time)) into = this.faded(into, FADE_IN, time);
    if (this.transport.segmentFrom(segment.to)?.from !== segment.to) {
      into = this.faded(into, FADE_OUT, Math.max(time, time + length - fade));
    }
    decoded.forEach(({ buffer, scale }, index) => {
      const node = new AudioBufferSourceNode(this.context, { buffer });
      node.connect(new GainNode(this.context, { gain: scale * this.parts[index][1] })).connect(into);
      node.start(time / rate, (segment.from - spans[segment.span][0]) / rate, length / rate);
      node.onended = () => this.nodes.delete(node);
      this.nodes.add(node);
    });
    this.queued = this.queued.filter((each) => each.end > this.transport.now() || each === before);
    this.queued.push({ ...segment, time, end: time + length });
  }

  // Keep the queue filled until the track ends or this voice is stopped.
  async run() {
    const { transport } = this;
    while (!this.isStopped) {
      const last = this.queued.at(-1);
      const next = transport.segmentFrom(last.to);
      if (next && last.end - transport.now() < QUEUED_SECONDS * transport.rate) {
        const dry = setTimeout(() => this.setStarved(true), (1000 * (last.end - transport.now())) / transport.rate);
        const decoded = await transport.load(this.parts, next).finally(() => clearTimeout(dry));
        if (!this.isStopped) this.schedule(next, decoded, Math.max(last.end, transport.soon()));
        if (this.isStarved) this.setStarved(false);
      } else if (!next && transport.now() >= last.end) {
        return transport.finish();
      } else {
        await new Promise((resolve) => setTimeout(resolve, 100));
      }
    }
  }

  // It is starved from when its queue runs out until the next piece comes.
  setStarved(isStarved) {
    this.isStarved = isStarved;
    this.transport.tell("change");
  }

  placeAt(time) {
    const segment = this.queued.findLast((each) => each.time <= time);
    return segment ? Math.min(segment.from + time - segment.time, segment.to) : this.queued[0].from;
  }

  stop(time) {
    const { rate, fade } = this.transport;
    this.isStopped = true;
    this.output.gain.setValueCurveAtTime(FADE_OUT, time / rate, FADE_SECONDS);
    for (const node of this.nodes) node.stop((time + 2 * fade) / rate);
    setTimeout(() => this.output.disconnect(), 2000);
  }
}

// It sends the event "change" when it starts, stops, waits, jumps or loops, and "failed" when audio cannot be had.
class Transport extends EventTarget {
  static sounding = null; // only one on a page plays at a time

  // Without `crossfade`, one source fades out before the next fades in, as listening tests ask.
  constructor({ rate, spans, crossfade = true }) {
    super();
    Object.assign(this, { rate, crossfade, fade: Math.ceil(FADE_SECONDS * rate) });
    Object.assign(this, { voice: null, loop: null, isPlaying: false, isSwitching: false, requests: 0, jump: null });
    this.setSpans(spans);
    this.place = this.spans[0]?.[0] ?? 0; // while it is paused
  }

  get context() {
    return contextAt(this.rate);
  }

  get position() {
    return (this.jump ?? this.voice?.placeAt(this.now()) ?? this.place) / this.rate;
  }

  get loopSeconds() {
    return this.loop?.map((place) => place / this.rate) ?? null;
  }

  // The parts that can be heard at this moment, if any.
  get heard() {
    return this.voice && !this.voice.isStarved && this.context.state === "running" ? this.voice.parts : null;
  }

  // Whether what was last asked for waits for its audio.
  get isLoading() {
    return this.isSwitching || Boolean(this.voice?.isStarved);
  }

  now() {
    return Math.round(this.context.currentTime * this.rate);
  }

  soon() {
    return this.now() + Math.round(this.rate * Math.max(LEAD_SECONDS, 3 * (this.context.baseLatency ?? 0)));
  }

  // These two take effect at the next call of `play`.
  setSpans(spans) {
    this.spans = spans.map((span) => span.map((seconds) => Math.round(seconds * this.rate)));
    if (this.loop && !this.segmentFrom(0)) this.loop = null;
  }

  setLoop(span) {
    this.loop = span?.map((seconds) => Math.round(seconds * this.rate)) ?? null;
    if (!this.segmentFrom(0)) this.loop = null; // it lies between two excerpts
    this.tell("change");
  }

  // What plays from that place on, or null at the end. It skips the gaps between spans, and keeps within a loop.
  segmentFrom(place) {
    const [low, high] = this.loop ?? [0, Infinity];
    const from = place < low || place >= high ? low : place;
    const span = this.spans.findIndex(([start, stop]) => stop > from && start < high);
    if (span < 0) return this.loop && from > low ? this.segmentFrom(low) : null;
    return { span, from: Math.max(from, this.spans[span][0]), to: Math.min(high, this.spans[span][1]) };
  }

  load(parts, segment) {
    return segment && Promise.all(parts.map(([prefix]) => piece(`${prefix}${segment.span}.js`, this.context)));
  }

  isLoaded(parts, segment) {
    return parts.every(([prefix]) => pieces.get(`${prefix}${segment.span}.js`)?.samples);
  }

  // Play a source from `seconds`, or else from the present place. What is sounding goes on until the new one is ready.
  async play(parts, seconds) {
    if (!this.spans.length) return;
    if (Transport.sounding !== this) Transport.sounding?.pause();
    Transport.sounding = this;
    if (seconds !== undefined) this.jump = Math.round(seconds * this.rate);
    const request = ++this.requests;
    this.isPlaying = this.isSwitching = true;
    this.tell("change");
    try {
      this.context.resume();
      for (let loaded, decoded; request === this.requests; ) {
        const time = this.soon();
        const start = time + (this.voice && !this.crossfade ? this.fade : 0);
        const segment = this.segmentFrom(this.jump ?? this.voice?.placeAt(start) ?? this.place) ?? this.segmentFrom(0);
        if (segment.span === loaded) return this.switchTo(parts, segment, decoded, time, start);
        const endsSoon = segment.to - segment.from < QUEUED_SECONDS * this.rate;
        const next = endsSoon ? this.segmentFrom(segment.to) : null;
        [decoded] = await Promise.all([this.load(parts, segment), this.load(parts, next)]);
        loaded = segment.span; // the place has moved on meanwhile, perhaps into another span
      }
    } catch (error) {
      if (request === this.requests) this.fail(error);
    }
  }

  switchTo(parts, segment, decoded, time, start) {
    this.voice?.stop(time);
    const voice = new Voice(this, parts, start);
    voice.schedule(segment, decoded, start);
    Object.assign(this, { voice, jump: null, isSwitching: false });
    voice.run().catch((error) => voice === this.voice && this.fail(error));
    this.tell("change");
  }

  pause() {
    this.place = Math.round(this.position * this.rate);
    this.voice?.stop(this.soon());
    Object.assign(this, { voice: null, jump: null, isPlaying: false, isSwitching: false, requests: this.requests + 1 });
    this.tell("change");
  }

  // Move while paused.
  moveTo(seconds) {
    this.place = Math.round(seconds * this.rate);
    this.tell("change");
  }

  finish() {
    if (this.jump !== null) return; // another place is being loaded
    this.pause();
    this.moveTo(this.spans[0][0] / this.rate);
  }

  fail(error) {
    this.pause();
    this.tell("failed", error.message);
  }

  tell(type, detail) {
    this.dispatchEvent(new CustomEvent(type, { detail }));
  }
}
