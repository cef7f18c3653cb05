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

  function drawSite(pen, site) {
    Object.assign(pen, { fillStyle: "#e9e9e9", lineCap: "round", globalAlpha: 1 });
    pen.fillRect(0, 0, pen.canvas.width, pen.canvas.height);
    trace(pen, site.rings);
    Object.assign(pen, { fillStyle: "#fff", strokeStyle: "#444", lineWidth: 2 });
    pen.fill("evenodd");
    pen.stroke();
    trace(pen, site.exits);
    Object.assign(pen, { strokeStyle: "#009E73", lineWidth: 6 });
    pen.stroke();
  }

  function drawPeople(pen, { times, step, frames }, { period }) {
    const frame = times.findLastIndex((time) => time <= now);
    if (frame < 0 || now - times[frame] > 1.5 * step) return; // the floor is empty
    const wraps = (a, b) => [a.x - b.x, a.y - b.y].some((way, i) => period[i] && Math.abs(way) > period[i] / 2);
    const share = frame + 1 < times.length ? (now - times[frame]) / (times[frame + 1] - times[frame]) : 0;
    for (const [id, { x, y, moved }] of frames[frame]) {
      let next = frames[frame + 1]?.get(id);
      if (!next || wraps(next, { x, y })) next = { x, y };
      const tail = [[x + share * (next.x - x), y + share * (next.y - y)]];
      for (let past = frame; frames[past]?.has(id) && now - times[past] <= TAIL; past--) {
        const place = frames[past].get(id);
        if (wraps(place, { x: tail.at(-1)[0], y: tail.at(-1)[1] })) break;
        tail.push([place.x, place.y]);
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
      drawSite(pen, data.sites[panel]);
      drawPeople(pen, scene.panels[panel], data.sites[panel]);
    });
  }

  function choose() {
    const { start, end, panels } = data.scenes[choice.selectedIndex];
    const byId = (rows) => new Map(rows.map(([id, x, y, moved]) => [id, { x: x / 100, y: y / 100, moved }]));
    scene = { start, end, panels: panels.map((panel) => ({ ...panel, frames: panel.frames.map(byId) })) };
    Object.assign(slider, { min: start, max: end });
    show(start);
  }

  function tick() {
    if (lastTick !== null) {
      const later = now + ((performance.now() - lastTick) / 1000) * speed.value;
      lastTick = performance.now();
      show(later > scene.end ? scene.start : later);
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
