// Plays every panel of a scene on one clock. Rows are [id, x in cm, y in cm, moved by a model].
(() => {
  const root = document.getElementById("replay");
  const data = JSON.parse(root.querySelector("script").textContent);
  const [button, slider, clock, speed, choice] = ["button", "input", "output", ".speed", ".scene"]
    .map((selector) => root.querySelector(selector));
  const [left, bottom, right, top] = data.bounds.map((edge, i) => edge + (i < 2 ? -1 : 1));
  const WIDTH = 1000;
  const TAIL = 4; // s
  const scale = WIDTH / (right - left);
  const pixel = (x, y) => [(x - left) * scale, (top - y) * scale];
  const long = (top - bottom) / (right - left) < 0.4;
  let scene, now, lastTick = null;

  const pens = [...root.querySelectorAll("canvas")].map((canvas) => {
    canvas.width = WIDTH;
    canvas.height = Math.round((top - bottom) * scale);
    canvas.parentElement.classList.toggle("long", long);
    return canvas.getContext("2d");
  });

  function trace(pen, lines) {
    pen.beginPath();
    for (const line of lines) {
      pen.moveTo(...pixel(...line[0]));
      for (const point of line) pen.lineTo(...pixel(...point));
    }
  }

  function drawSite(pen) {
    Object.assign(pen, { fillStyle: "#e9e9e9", lineCap: "round", globalAlpha: 1 });
    pen.fillRect(0, 0, pen.canvas.width, pen.canvas.height);
    trace(pen, data.rings);
    Object.assign(pen, { fillStyle: "#fff", strokeStyle: "#444", lineWidth: 2 });
    pen.fill("evenodd");
    pen.stroke();
    trace(pen, data.exits);
    Object.assign(pen, { strokeStyle: "#009E73", lineWidth: 6 });
    pen.stroke();
  }

  function drawPeople(pen, frames) {
    const times = scene.times;
    const frame = Math.max(0, times.findLastIndex((time) => time <= now));
    const share = frame + 1 < times.length ? (now - times[frame]) / (times[frame + 1] - times[frame]) : 0;
    for (const [id, { x, y, moved }] of frames[frame]) {
      const next = frames[frame + 1]?.get(id) ?? { x, y };
      const tail = [[x + share * (next.x - x), y + share * (next.y - y)]];
      for (let past = frame; frames[past]?.has(id) && now - times[past] <= TAIL; past--) {
        tail.push([frames[past].get(id).x, frames[past].get(id).y]);
      }
      pen.fillStyle = pen.strokeStyle = moved ? "#0072B2" : "#8A8A8A";
      Object.assign(pen, { lineWidth: long ? 1.5 : 3, globalAlpha: 0.4 });
      trace(pen, [tail]);
      pen.stroke();
      pen.globalAlpha = 1;
      pen.beginPath();
      pen.arc(...pixel(...tail[0]), Math.max(0.25 * scale, 3), 0, 2 * Math.PI);
      pen.fill();
    }
  }

  function show(time) {
    slider.value = now = time;
    clock.textContent = `${now.toFixed(1)} s`;
    pens.forEach((pen, panel) => {
      drawSite(pen);
      drawPeople(pen, scene.panels[panel]);
    });
  }

  function choose() {
    const { times, panels } = data.scenes[choice.selectedIndex];
    const byId = (rows) => new Map(rows.map(([id, x, y, moved]) => [id, { x: x / 100, y: y / 100, moved }]));
    scene = { times, panels: panels.map((frames) => frames.map(byId)) };
    Object.assign(slider, { min: times[0], max: times.at(-1) });
    show(times[0]);
  }

  function tick() {
    if (lastTick !== null) {
      const later = now + ((performance.now() - lastTick) / 1000) * speed.value;
      lastTick = performance.now();
      show(later > scene.times.at(-1) ? scene.times[0] : later);
    }
  }

  function play(on) {
    lastTick = on ? performance.now() : null;
    button.textContent = on ? "Pause" : "Play";
  }

  button.onclick = () => play(lastTick === null);
  slider.oninput = () => { play(false); show(Number(slider.value)); };
  choice.onchange = choose;
  choose();
  setInterval(tick, 33);
})();
