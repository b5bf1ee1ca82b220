// Plays the scenes that animation.py made. Users' names are set as text, and never as markup.
(function () {
  "use strict";
  const data = document.getElementById("frames");
  if (!data) return;
  const scenes = JSON.parse(data.textContent);
  const slider = document.getElementById("time");
  const button = document.getElementById("play");

  const SIZE = 260, RADIUS = 100;
  const TURN = -0.5, TILT = 0.35; // radians: x comes toward the viewer's left, seen from above
  const PLAY_MILLISECONDS = 6000;

  function add(parent, name, attributes, text) {
    const element = document.createElementNS("http://www.w3.org/2000/svg", name);
    set(element, attributes);
    if (text !== undefined) element.textContent = text;
    return parent.appendChild(element);
  }

  function set(element, attributes) {
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  }

  // From a Bloch vector to the picture's x and y, and how near it is to the viewer.
  function project([x, y, z]) {
    const across = x * Math.sin(TURN) + y * Math.cos(TURN);
    const toward = x * Math.cos(TURN) - y * Math.sin(TURN);
    const up = z * Math.cos(TILT) - toward * Math.sin(TILT);
    const near = toward * Math.cos(TILT) + z * Math.sin(TILT);
    return [SIZE / 2 + RADIUS * across, SIZE / 2 - RADIUS * up, near];
  }

  const points = (vectors) => vectors.map((v) => project(v).slice(0, 2).join(",")).join(" ");

  // Each kind of scene draws what stays, and returns the function that draws a frame.
  function sphere(svg, scene) {
    add(svg, "circle", { class: "globe", cx: SIZE / 2, cy: SIZE / 2, r: RADIUS });
    const angles = Array.from({ length: 73 }, (_, k) => (k * Math.PI) / 36);
    for (let axis = 0; axis < 3; axis++) {
      const along = (first, second, third) => {
        const vector = [first, second, third];
        return [0, 1, 2].map((k) => vector[(k + 3 - axis) % 3]);
      };
      const circle = angles.map((angle) => along(0, Math.cos(angle), Math.sin(angle)));
      add(svg, "polyline", { class: "grid", points: points(circle) });
      add(svg, "polyline", { class: "grid", points: points([along(-1, 0, 0), along(1, 0, 0)]) });
      const [x, y] = project(along(1.2, 0, 0));
      add(svg, "text", { x, y }, "xyz"[axis]);
    }
    const count = scene.members.length ? scene.members[0][0].length : 0;
    const dots = Array.from({ length: count }, () => add(svg, "circle", { class: "member", r: 2.6 }));
    const trail = add(svg, "polyline", { class: "trail" });
    const arrow = add(svg, "line", { class: "arrow", x1: SIZE / 2, y1: SIZE / 2 });
    const tip = add(svg, "circle", { class: "central", r: 4.5 });
    const path = scene.times.map((_, frame) => scene.central.map((series) => series[frame]));
    return function (frame) {
      dots.forEach((dot, member) => {
        const [cx, cy, near] = project(scene.members.map((series) => series[frame][member]));
        set(dot, { cx, cy, opacity: 0.55 + 0.35 * near });
      });
      const [cx, cy] = project(path[frame]);
      set(trail, { points: points(path.slice(0, frame + 1)) });
      set(arrow, { x2: cx, y2: cy });
      set(tip, { cx, cy });
    };
  }

  function bars(svg, scene) {
    const LEFT = 34, TOP = 16, BOTTOM = SIZE - 30;
    const all = scene.central.flat().concat(scene.members.flat(2));
    const high = all.reduce((a, b) => Math.max(a, b), 1);
    const low = all.some((value) => value < -0.01) ? -high : 0;
    const height = (value) => BOTTOM - ((value - low) / (high - low)) * (BOTTOM - TOP);
    for (const value of [low, (low + high) / 2, high]) {
      add(svg, "line", { class: "grid", x1: LEFT, x2: SIZE, y1: height(value), y2: height(value) });
      add(svg, "text", { x: LEFT / 2, y: height(value) }, Number(value.toFixed(2)));
    }
    add(svg, "text", { x: (LEFT + SIZE) / 2, y: SIZE - 6 }, scene.quantity);
    const room = (SIZE - LEFT) / scene.series.length;
    const columns = scene.series.map((name, k) => {
      const x = LEFT + (k + 0.5) * room;
      const label = add(svg, "text", { x, y: BOTTOM + 10 }, name);
      label.style.fontSize = Math.min(11, (1.6 * room) / name.length) + "px";
      const bar = add(svg, "rect", { class: "central", x: x - 0.35 * room, width: 0.7 * room });
      return [bar, add(svg, "line", { class: "range", x1: x, x2: x })];
    });
    return function (frame) {
      columns.forEach(([bar, range], k) => {
        const ends = [height(0), height(scene.central[k][frame])];
        set(bar, { y: Math.min(...ends), height: Math.abs(ends[1] - ends[0]) });
        const others = scene.members.length ? scene.members[k][frame] : [0];
        set(range, { y1: height(Math.min(...others)), y2: height(Math.max(...others)) });
      });
    };
  }

  const painters = scenes.map(function (scene) {
    const figure = document.getElementById("scenes").appendChild(document.createElement("figure"));
    const svg = add(figure, "svg", { viewBox: `0 0 ${SIZE} ${SIZE}`, role: "img" });
    set(svg, { "aria-label": scene.kind === "sphere" ? "Bloch sphere" : scene.quantity });
    figure.appendChild(document.createElement("figcaption")).textContent = scene.goal;
    return (scene.kind === "sphere" ? sphere : bars)(svg, scene);
  });

  function show() {
    const frame = Number(slider.value);
    painters.forEach((paint) => paint(frame));
    document.getElementById("clock").textContent = "t = " + scenes[0].times[frame];
  }

  let timer = null;
  function pause() {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  }
  function advance() {
    slider.value = Number(slider.value) + 1;
    show();
    if (slider.value === slider.max) pause();
  }
  button.addEventListener("click", function () {
    if (timer !== null) return pause();
    if (slider.value === slider.max) slider.value = 0;
    timer = setInterval(advance, PLAY_MILLISECONDS / Number(slider.max));
    button.textContent = "Pause";
  });
  slider.addEventListener("input", function () {
    pause();
    show();
  });
  show();
})();
