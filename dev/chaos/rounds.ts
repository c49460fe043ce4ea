// The chaos run: rounds of faults against every scenario side by side, on one cluster.
import { setTimeout as sleep } from "node:timers/promises";
import { startPostgres } from "../servers/postgres.js";
import { Dice } from "./dice.js";
import { KAFKA_FAULTS } from "./kafka-faults.js";
import { Lane } from "./lane.js";
import {
  CONNECTION_FAULTS,
  freezeBetweenTransactions,
  type ProcessFault,
  QUICK_FAULTS,
  STALLS,
} from "./process-faults.js";
import { startProxiedKafka } from "./proxied-kafka.js";
import { FaultTally, printLanes, problemsOf, say } from "./report.js";
import type { Scenario } from "./scenario.js";
import { append } from "./scenarios/append.js";
import { serverFaultsFor, type Servers } from "./server-faults.js";
import { buildUnfenced } from "./unfenced.js";

export interface RoundsPlan {
  seed: string;
  rounds: number;
  /** In place of `rounds`: no round begins after this long, or after this many faults. */
  minutes?: number;
  faults?: number;
  scenarios: Scenario[];
  /** Adds a lane whose sink has no fence, and demands that it is caught. */
  unfenced: boolean;
}

const ROUNDS_FOR_EVERY_KIND = 3;
/** A fault that misses its moment is tried this often. */
const MOST_TRIES = 4;

function isOver({ rounds, minutes, faults }: RoundsPlan, roundsDone: number, tally: FaultTally): boolean {
  if (minutes !== undefined) return roundsDone > 0 && performance.now() >= minutes * 60_000;
  return roundsDone >= rounds && tally.total >= (faults ?? 0);
}

/** Returns all that went wrong. */
export async function runRounds(plan: RoundsPlan): Promise<string[]> {
  const { seed, scenarios, unfenced } = plan;
  const program = unfenced ? buildUnfenced() : undefined;
  const dice = new Dice(seed);
  say(`Seed ${seed}. Starting three brokers and PostgreSQL`);
  const [kafka, postgres] = await Promise.all([startProxiedKafka(), startPostgres()]);
  const startLane = (scenario: Scenario, program?: string): Promise<Lane> =>
    Lane.start(kafka.bootstrap, postgres.url, {
      scenario,
      program,
      kafkaProxies: kafka.proxies,
      dice: dice.for(scenario.name),
      processes: 2,
    });
  const [lanes, control] = await Promise.all([
    Promise.all(scenarios.map((scenario) => startLane(scenario))),
    program === undefined ? undefined : startLane({ ...append("synchronized"), name: "unfenced" }, program),
  ]);
  const everyLane = control ? [...lanes, control] : lanes;

  const tally = new FaultTally();
  const servers: Servers = { kafka, postgres, lanes, dice: dice.for("servers") };
  const serverKinds = serverFaultsFor(lanes);
  const serverFaults = dice.for("server faults").deal(serverKinds);
  const stalls = dice.for("stalls").deal(Object.entries(STALLS));
  const inject = (lane: Lane, [kind, fault]: [string, ProcessFault]): Promise<void> =>
    lane.step(kind, async () => {
      // How often it misses depends on the machine, and must not change the choices that follow.
      const { dice } = lane;
      lane.dice = dice.for(String(dice.between(0, 1e9)));
      for (let tries = 1, happened = false; !happened && tries <= MOST_TRIES; tries++) {
        await sleep(lane.dice.between(0, 500));
        while (lane.hasRespite) await sleep(100);
        tally.note(kind, (happened = await fault(lane)));
      }
      lane.dice = dice;
    });

  async function strikeServers(round: number): Promise<void> {
    const dueAfter = (rounds: number): number =>
      Math.ceil((rounds * serverKinds.length) / ROUNDS_FOR_EVERY_KIND);
    for (let i = dueAfter(round - 1); i < dueAfter(round); i++) {
      const [kind, fault] = serverFaults.next().value;
      await sleep(servers.dice.between(500, 3000));
      say(`  ${kind}`);
      await fault(servers);
      tally.note(kind, true);
    }
  }

  /**
   * Gives each lane its faults. One that is through with them gets cheap ones until the other work is done, and in a
   * run for a number of faults until the other lanes are through too.
   */
  async function strikeLanes(
    phase: string,
    faultsFor: (lane: Lane) => [string, ProcessFault][],
    otherWork?: Promise<void>,
  ): Promise<void> {
    const dealt = lanes.map(async (lane) => {
      for (const fault of faultsFor(lane)) await inject(lane, fault);
    });
    let isDone = false;
    await Promise.all([
      Promise.all([otherWork, ...(plan.faults === undefined ? [] : dealt)]).then(() => (isDone = true)),
      ...lanes.map(async (lane, i) => {
        await dealt[i];
        const more = lane.dice.deal(Object.entries(CONNECTION_FAULTS));
        while (!isDone && lane.troubles.length === 0) await inject(lane, more.next().value);
        // How many those were depends on the machine, and must not change the choices that follow.
        lane.dice = dice.for(`${lane.name} after ${phase}`);
      }),
    ]);
  }

  // A lane that has failed takes no more faults, so a long run would only put off the news.
  const isSound = (): boolean => lanes.every(({ troubles }) => troubles.length === 0);
  for (let round = 1; isSound() && !isOver(plan, round - 1, tally); round++) {
    say(`Round ${round}, after ${tally.total} faults`);
    const quick = Object.entries({ ...QUICK_FAULTS, ...KAFKA_FAULTS });
    await strikeLanes(`round ${round}`, (lane) => lane.dice.shuffle(quick), strikeServers(round));
    const stall = stalls.next().value;
    say(`  ${stall[0]}`);
    const frozenControl = control?.step(
      "frozen",
      async () => void (await freezeBetweenTransactions(control)),
    );
    await Promise.all([strikeLanes(`stall ${round}`, () => [stall]), frozenControl]);
  }

  say("Healed. Catching up");
  await Promise.all(everyLane.map((lane) => lane.finish()));
  const problems = [...lanes.flatMap(problemsOf), ...tally.problems];
  console.log(`\nSeed ${seed}`);
  tally.print();
  printLanes(everyLane);
  return control ? [...problems, ...checkCaught(control)] : problems;
}

function checkCaught(control: Lane): string[] {
  const { verdict } = control;
  if (!verdict?.repeated || verdict.broken.length === 0)
    return [...problemsOf(control), "The sink without its fence was not caught repeating messages."];
  console.log(`The sink without its fence was caught: ${verdict.broken.join("; ")}.`);
  return [];
}
