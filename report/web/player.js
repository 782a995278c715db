// Plays the runs in RECORDINGS, which qlib made (see qlib_tools/publish/recordings.py). Who waits, and
// for how long, is never decided here. The place in a run is the number of customers so far.
{
  // In the film, service times a second. In the time-lapse after it, frames a second.
  const SPEEDS = { slow: [1.5, 2], fast: [15, 6], fastest: [120, 20] };
  const player = document.querySelector(".player");
  const part = (selector) => player.querySelector(selector);
  const [form, position] = [part("form"), part("#position")];
  const stillness = matchMedia("(prefers-reduced-motion: reduce)");
  let run, people, curve, place, playing, lastFrame;

  function addChoice(name, values, chosen) {
    const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
    const group = form.appendChild(make("fieldset"));
    group.append(make("legend", { textContent: name }));
    for (const value of values) {
      const radio = make("input", { type: "radio", name, value, checked: value === chosen });
      group.appendChild(make("label")).append(radio, make("span", { textContent: value }));
    }
  }

  // The value of `to` where `from`, which never falls, has the value `at`.
  function interpolate(from, to, at) {
    const n = from.findLastIndex((each) => each <= at);
    if (n === from.length - 1) return to[n];
    return to[n] + ((to[n + 1] - to[n]) * (at - from[n])) / (from[n + 1] - from[n]);
  }

  const arrivals = () => people.map((person) => person.arrival);
  const counts = () => people.map((person) => person.id + 1);

  function meanWait(time) {
    const started = people.filter((person) => person.start <= time);
    return started.reduce((sum, person) => sum + person.start - person.arrival, 0) / started.length / 100;
  }

  function choose() {
    run = RECORDINGS.runs[Object.keys(RECORDINGS.choices).map((name) => form.elements[name].value)];
    let arrival = 0;
    people = run.gaps.map((gap, id) => {
      const start = (arrival += gap) + run.waits[id];
      return { id, arrival, start, end: start + run.services[id], size: run.services[id] / 100 };
    });
    const free = Array(run.servers).fill(0); // servers are alike, so any free desk will do
    for (const person of [...people].sort((a, b) => a.start - b.start || a.end - b.end)) {
      person.desk = free.indexOf(Math.min(...free));
      free[person.desk] = person.end;
    }
    curve = people.slice(0, -1).map(({ id, arrival }) => [id + 1, meanWait(arrival)]);
    curve.push(...run.arrived.map((count, n) => [count, run.means[n]]));
    part("#limit-name").textContent = run.isExact ? "Exact mean wait" : "Estimated mean wait";
    part("#limit").textContent = run.limitText;
    part(".about").textContent =
      `A run of the ${run.queue} queue, recorded from qlib. Waits are in mean service times. ` +
      (run.isExact
        ? "Speed up, and the mean so far closes in on the exact value. The busier the queue, the longer that takes."
        : "It has no exact value for this order with several servers, so an estimate from separate runs stands in, with its 95% interval.");
    moveTo(place);
  }

  function filmed() {
    const time = interpolate(counts(), arrivals(), place);
    const present = people
      .filter((person) => person.arrival <= time && time < person.end + 100)
      .map((person) => ({
        ...person,
        waited: (Math.min(time, person.start) - person.arrival) / 100,
        done: (time - person.start) / (person.end - person.start),
      }));
    const served = present.filter((person) => person.start <= time && time < person.end);
    return {
      arrived: Math.floor(place),
      mean: meanWait(time),
      line: present.filter((person) => time < person.start),
      desks: Array.from({ length: run.servers }, (_, n) => served.find((person) => person.desk === n)),
      leaving: present.filter((person) => person.end <= time),
    };
  }

  function timeLapse() {
    const n = run.arrived.findLastIndex((count) => count <= place);
    return {
      arrived: run.arrived[n],
      mean: run.means[n],
      line: Array(Math.max(0, run.present[n] - run.servers)).fill({}),
      desks: Array.from({ length: run.servers }, (_, desk) => (desk < run.present[n] ? {} : undefined)),
      leaving: [],
    };
  }

  function moveTo(customers, stride = 1) {
    const total = run.arrived.at(-1);
    place = Math.min(customers, total);
    const isFilmed = place < people.length;
    const moment = isFilmed ? filmed() : timeLapse();
    drawShop(part(".stage"), moment, stride);
    const drawn = [...curve.filter(([count]) => count <= place), [isFilmed ? place : moment.arrived, moment.mean]];
    drawChart(part(".chart"), curve, drawn, run);
    part(".key").textContent = isFilmed
      ? "Taller people need longer service. Waiting turns people orange."
      : "Time-lapse: glimpses of the same run, ever further apart.";
    part("#arrived").textContent = moment.arrived.toLocaleString("en-GB");
    part("#in-line").textContent = moment.line.length;
    part("#mean").textContent = moment.mean.toFixed(3);
    position.value = (position.max * Math.log(place)) / Math.log(total);
    position.ariaValueText = `customer ${moment.arrived}`;
    if (place === total) play(false);
  }

  function advance(now) {
    if (!playing) return;
    const seconds = Math.min(0.25, (now - (lastFrame ?? now)) / 1000); // a hidden tab has not played
    const [timeRate, frameRate] = SPEEDS[form.elements.Speed.value];
    const stride = stillness.matches ? 1 : 1 - Math.exp(-seconds * (5 + timeRate));
    lastFrame = now;
    playing = requestAnimationFrame(advance);
    if (place < people.length) {
      const time = interpolate(counts(), arrivals(), place) + 100 * timeRate * seconds;
      moveTo(interpolate(arrivals(), counts(), time), stride);
    } else {
      moveTo(place * (run.arrived[1] / run.arrived[0]) ** (frameRate * seconds));
    }
  }

  function play(wanted) {
    cancelAnimationFrame(playing);
    lastFrame = undefined;
    playing = wanted ? requestAnimationFrame(advance) : 0;
    part("#play").textContent = wanted ? "Pause" : "Play";
  }

  addChoice("Speed", Object.keys(SPEEDS), "slow");
  for (const [name, [values, chosen]] of Object.entries(RECORDINGS.choices)) addChoice(name, values, chosen);
  form.onchange = (event) => event.target.name === "Speed" || choose();
  part("#play").onclick = () => {
    if (place === run.arrived.at(-1)) moveTo(1);
    play(!playing);
    moveTo(place); // nobody is left in mid-step
  };
  part("#restart").onclick = () => moveTo(1);
  position.oninput = () => moveTo(run.arrived.at(-1) ** (position.value / position.max));
  stillness.onchange = () => stillness.matches && play(false);

  player.hidden = false;
  place = 50; // not an empty shop
  choose();
  play(!stillness.matches);
  new ResizeObserver(() => moveTo(place)).observe(part(".stage"));
}
