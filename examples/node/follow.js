// Follows a walking user, with no packages. Start `starris serve --http-listen 127.0.0.1:8080`, and then
// run `node follow.js [URL]`. If the server wants a token, put it in STARRIS_TOKEN. See docs/served-loop.md.
import { setTimeout as sleep } from "node:timers/promises";

const [url = "http://127.0.0.1:8080"] = process.argv.slice(2);
const [ROWS, COLUMNS, PITCH_M] = [16, 16, 0.028];
const [PERIOD_S, PATTERN_S, FRAMES] = [0.01, 100e-6, 300];
const [POWER_W, NOISE_W, PILOT_SYMBOLS] = [0.01, 1e-12, 16];
const PILOT_VARIANCE = NOISE_W / POWER_W / PILOT_SYMBOLS;

// ---- The control loop ------------------------------------------------------------------------------

async function follow(radio) {
  let { loop, next } = await openLoop();
  let appliedS;
  try {
    for (let frame = 0; frame < FRAMES; frame++) {
      const sounding = await sound(radio, next.stateIndex);
      try {
        const request = { loop, step: next.step, timeS: radio.now(), sounding, appliedS };
        const reply = await call("Step", request, 100); // enough tries for a server to restart
        await radio.apply(reply.solution.configuration.stateIndex);
        [next, appliedS] = [reply.next, radio.now()];
        for (const { text } of reply.warnings ?? []) console.warn(`Warning: ${text}`);
      } catch (error) {
        if (error.code !== "not_found") throw error;
        console.warn(`Opening the loop again: ${error.message}`);
        ({ loop, next } = await openLoop());
        appliedS = undefined;
      }
      await radio.finishFrame();
    }
  } finally {
    await call("CloseLoop", { loop }, 1).catch(() => {}); // if this fails, the loop expires by itself
  }
}

function openLoop() {
  const stateReflection = tensor([[1, 0], [-1, 0]], [2]); // what states 0 and 1 do to the wave
  return call("OpenLoop", {
    name: "node",
    setup: { side: [0], bsPowerW: POWER_W, dlNoiseW: [NOISE_W], stateReflection },
    panel: { rows: ROWS, columns: COLUMNS, pitchM: PITCH_M },
    periodS: PERIOD_S,
    patternS: PATTERN_S,
  }, 25);
}

// The patterns come one after another in one list. In some frames, none is worth its time.
async function sound(radio, states = []) {
  const pilots = [];
  for (let first = 0; first < states.length; first += ROWS * COLUMNS) {
    pilots.push(await radio.readPilot(states.slice(first, first + ROWS * COLUMNS)));
  }
  if (pilots.length === 0) return undefined;
  return { dl: tensor(pilots, [pilots.length, 1, 1]), dlNoiseVariance: [PILOT_VARIANCE] };
}

// ---- Calling the server ----------------------------------------------------------------------------

// A call that is lost is made again. That is safe, since a repeated step gets the same reply.
async function call(method, request, tries) {
  const headers = { "Content-Type": "application/json" };
  if (process.env.STARRIS_TOKEN) headers.Authorization = `Bearer ${process.env.STARRIS_TOKEN}`;
  const [body, signal] = [JSON.stringify(request), AbortSignal.timeout(30_000)];
  const reply = await fetch(`${url}/starris.v1.LoopService/${method}`, { method: "POST", headers, body, signal })
    .then((response) => response.json())
    .catch((error) => ({ code: "unavailable", message: `no answer from ${url}: ${error.cause ?? error}` }));
  if (!reply.code) return reply;
  if (reply.code !== "unavailable" || tries === 1) throw Object.assign(new Error(), reply);
  const isCompiling = reply.message.includes("compiling"); // a server's first start takes about a minute
  if (isCompiling) console.warn(`Waiting: ${reply.message}`);
  await sleep(isCompiling ? 5000 : 200);
  return call(method, request, tries - !isCompiling);
}

// From pairs of [real, imaginary], with the last axis running fastest.
function tensor(pairs, shape) {
  const data = Buffer.from(Float64Array.from(pairs.flat()).buffer).toString("base64");
  return { shape, type: "COMPLEX_TYPE_COMPLEX128", data };
}

// ---- A stand-in for the radio. Replace its first four methods with your own. -----------------------

class PretendRadio {
  timeS = 0;
  bits = { net: 0, alone: 0, best: 0 }; // per hertz
  first = bestStates(channelAt(0));
  applied = this.first.map(() => 0);

  // Seconds, from any origin. With real hardware, this is performance.now() / 1000.
  now() {
    return this.timeS;
  }

  // Shows a pattern, row by row, and gives the received pilot over the pilot sent.
  readPilot(states) {
    this.pass(PATTERN_S);
    const noisePower = -PILOT_VARIANCE * Math.log(1 - Math.random());
    const noise = polar(Math.sqrt(noisePower), 2 * Math.PI * Math.random());
    return sum([received(channelAt(this.timeS), states), noise]);
  }

  // Makes this the pattern that data is sent under. Here the answer takes 2 ms to come.
  apply(states) {
    this.pass(0.002, this.applied);
    this.applied = states;
  }

  // Sends data under that pattern, until the next frame is due.
  finishFrame() {
    this.pass(PERIOD_S - (this.timeS % PERIOD_S), this.applied);
  }

  // Lets time pass. Without a pattern for data, it is spent on sounding.
  pass(seconds, states) {
    const channel = channelAt(this.timeS + seconds / 2);
    if (states) this.bits.net += seconds * rate(channel, states);
    this.bits.alone += seconds * rate(channel, this.first);
    this.bits.best += seconds * rate(channel, bestStates(channel));
    this.timeS += seconds;
  }
}

// The panel is in the plane z = 0. The user walks past it, and is also reached by way of the floor and a wall.
function channelAt(timeS) {
  const x = 1.4 * timeS - 2;
  const [station, user] = [[-3, 0.5, 5], [x, -0.3, 4]];
  const images = [[1e-6, user], [4e-7, [x, -2.7, 4]], [3e-7, [8 - x, -0.3, 4]]];
  const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1], a[2] - b[2]);
  const wave = (gain, metres) => polar(gain, (-Math.PI * metres) / PITCH_M); // the pitch is half a wavelength
  const paths = Array.from({ length: ROWS * COLUMNS }, (_, m) => {
    const element = [(m % COLUMNS) * PITCH_M, Math.floor(m / COLUMNS) * PITCH_M, 0];
    const incoming = distance(station, element);
    return sum(images.map(([gain, image]) => wave(gain, incoming + distance(element, image))));
  });
  return { direct: wave(3e-5, distance(station, user)), paths };
}

const polar = (size, phase) => [size * Math.cos(phase), size * Math.sin(phase)];
const sum = (pairs) => pairs.reduce((a, b) => [a[0] + b[0], a[1] + b[1]]);

function received({ direct, paths }, states) {
  return sum([direct, ...paths.map(([re, im], m) => (states[m] ? [-re, -im] : [re, im]))]);
}

function rate(channel, states) {
  return Math.log2(1 + (POWER_W * Math.hypot(...received(channel, states)) ** 2) / NOISE_W);
}

// The best pattern brings every path within 90° of one phase, so a sweep of that phase finds it.
function bestStates(channel) {
  const phases = Array.from({ length: 32 }, (_, step) => polar(1, (step * Math.PI) / 16));
  const patterns = phases.map(([cos, sin]) => channel.paths.map(([re, im]) => Number(re * cos + im * sin < 0)));
  const rates = patterns.map((states) => rate(channel, states));
  return patterns[rates.indexOf(Math.max(...rates))];
}

// ---- The run ---------------------------------------------------------------------------------------

try {
  const radio = new PretendRadio();
  await follow(radio);
  const [net, alone, best] = Object.values(radio.bits).map((bits) => (bits / radio.timeS).toFixed(2));
  console.log(`Net rate ${net} bit/s/Hz.`);
  console.log(`A surface left alone gives ${alone}, and the best possible is ${best}.`);
} catch (error) {
  console.error(error.code ? `${error.code}: ${error.message}` : error);
  process.exitCode = 1;
}
