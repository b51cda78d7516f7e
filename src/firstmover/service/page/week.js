// The week's work. Whatever a user wrote, such as a store's name, is only ever set as text.

const $ = (id) => document.getElementById(id);
const PAGE = 50;
const KINDS = {
  best: "Best", experiment: "Experiment", forced: "Only choice", holdout: "Control", override: "Override",
};
const collator = new Intl.Collator(undefined, { numeric: true, sensitivity: "base" });

let study, columns, keys;
let sorting = { at: null, sign: 1 }, first = 0, upload = null, working = 0;

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter((child) => child != null && child !== false));
  return element;
}

// Words and numbers

const capital = (text) => text[0].toUpperCase() + text.slice(1).replaceAll("_", " ");
const digits = (x, least, most = least) =>
  x.toLocaleString("en-US", { minimumFractionDigits: least, maximumFractionDigits: most });
const rough = (x) => (x == null ? "–" : digits(x, 0, Math.abs(x) >= 10 ? 0 : 2));
const exact = (x) => (x == null ? "–" : String(x));
const same = (one, other) => study.actions.every((name) => one[name] === other[name]);
const thing = () => (study.actions.every((name) => /price/i.test(name)) ? "price" : "action");
const listName = () => (thing() === "price" ? "price list" : "plan");
const assignments = (values) => Object.entries(values).map(([name, x]) => `${name} ${x}`).join(", ");

function counted(count, noun) {
  const plural = /[^aeiou]y$/.test(noun) ? `${noun.slice(0, -1)}ies` : noun + (/(s|x|ch|sh)$/.test(noun) ? "es" : "s");
  return `${digits(count, 0)} ${count === 1 ? noun : plural}`;
}

function money(x, scale = x) {
  if (x == null) return "–";
  const unit = study.words.money, size = Math.abs(scale);
  const amount = digits(Math.abs(x), size >= 10 ? 0 : size >= 0.05 || !size ? 2 : 4);
  const sign = x < 0 && /[1-9]/.test(amount) ? "−" : "";
  return /\p{L}$/u.test(unit) ? `${sign}${amount} ${unit}` : `${sign}${unit}${amount}`;
}

const about = (cost) => (cost < 0.01 ? `under ${money(0.01, 1)}` : `about ${money(cost, Math.max(cost, 1))}`);
const figure = (label, value, detail) =>
  make("div", {}, make("dt", {}, label), make("dd", {}, make("strong", {}, value), detail));
const warning = ([code, message]) =>
  make("p", { className: "warning" }, make("strong", {}, `${capital(code)}. `), onThePage(message));

// Messages name commands and flags, some of which have a place here.
const onThePage = (message) => message
  .replaceAll("Tell them later, or withdraw them with 'study void'", "Upload them later, or discard them on the list")
  .replaceAll("with 'study void'", "under “What changed”")
  .replaceAll("--skip-incomplete", "“Leave out rows that have no answer yet”");

// Calls

async function fetched(path, body) {
  const isJson = body !== undefined && !(body instanceof Blob);
  const options = body === undefined ? {} : {
    method: "POST",
    body: isJson ? JSON.stringify(body) : body,
    headers: { "Content-Type": isJson ? "application/json" : "application/octet-stream" },
  };
  let response;
  try {
    // An address that was typed with the token in it must not be the base.
    response = await fetch(new URL(`page/${path}`, location.origin + location.pathname), options);
  } catch {
    throw new Error("The service did not answer. Load the page again to see what was recorded.");
  }
  if (response.ok) return response;
  const reply = await response.json().catch(() => null);
  throw new Error(reply?.error?.message ?? `The service answered with status ${response.status}.`);
}

const call = async (path, body) => (await fetched(path, body)).json();

async function work(label, task) {
  const start = Date.now(), [text, clock] = $("busy").querySelectorAll("span, small");
  const tick = () => {
    const seconds = Math.floor((Date.now() - start) / 1000);
    [$("busy").hidden, text.textContent, clock.textContent] = [false, label, seconds ? `${seconds} s` : ""];
  };
  const timer = setInterval(tick, 250), main = document.querySelector("main");
  working += 1;
  main.setAttribute("aria-busy", "true");
  $("error").textContent = "";
  try {
    await task();
  } catch (error) {
    $("error").textContent = onThePage(error.message);
  } finally {
    clearInterval(timer);
    working -= 1;
    $("busy").hidden = !working || $("busy").hidden;
    main.setAttribute("aria-busy", String(working > 0));
  }
}

// A change is made once, however often its button is pressed.
function change(label, task) {
  if (working) return;
  $("done").textContent = "";
  return work(label, task);
}

// The list

function adopt(overview) {
  study = overview;
  const { words, rows } = study;
  document.title = $("title").textContent = study.title;
  $("list-tab").textContent = $("list-title").textContent = capital(listName());
  $("standing").textContent = [
    counted(study.observations, words.follower === "follower" ? "answer" : words.follower) +
      (study.latest ? `, up to ${study.latest}` : ""),
    study.decisions && counted(study.decisions, "decision"),
    `${counted(study.horizon, words.round)} left`,
  ].filter(Boolean).join(" · ");
  $("make").hidden = rows.length > 0;
  $("open").hidden = !rows.length;
  $("sales-headline").textContent = rows.length
    ? `Upload the sales for the open ${listName()}.` : `No ${listName()} is waiting for sales.`;
  $("sales-hint").textContent = (rows.length
    ? "Use the downloaded list with its answers filled in, or your usual export."
    : `A file here is added as ${counted(2, words.round).slice(2)} that were played without the advice.`) +
    " You will see what it records before it does.";
  if (rows.length) showList(); else showForm();
}

function showForm() {
  const { words, each } = study;
  $("make-headline").textContent = `No ${listName()} is open. Make the one for the coming ${words.round}.`;
  $("make-button").textContent = `Make the ${listName()}`;
  $("needed").replaceChildren();
  $("optional").replaceChildren();
  for (const { name, kind, value, logged } of study.context.filter((x) => !each.includes(x.name))) {
    const input = make("input", { name, type: kind === "date" ? "date" : "text" });
    const carried = logged && each.length > 0;
    if (kind === "date") input.value = value ?? "";
    else input.placeholder = value ?? (carried ? "as it last was" : "");
    if (kind === "number") input.inputMode = "decimal";
    input.dataset.suggested = input.value;
    const isNeeded = kind === "date" || (value == null && !carried);
    $(isNeeded ? "needed" : "optional").append(make("label", {}, capital(name), input));
  }
  $("more").hidden = !study.context.length;
}

const kindOf = (row) => (same(row.action, row.advised) ? row.kind : "override");
const isChanged = (row) => Boolean(row.last) && !same(row.action, row.last);
const nameOf = (row) => keys.map((key) => exact(row.context[key])).join(", ") || `Trial ${row.id}`;

function showList() {
  const { rows, words, gain } = study;
  const varies = (name) => rows.some((row) => row.context[name] !== rows[0].context[name]);
  keys = study.context.filter((x) => (x.kind === "category" && x.name in rows[0].context) || (x.kind === "date" && varies(x.name)))
    .map((x) => x.name);
  for (const row of rows) row.text = nameOf(row).toLowerCase();
  const count = (kind) => rows.filter((row) => kindOf(row) === kind).length;
  const noun = keys.length === 1 ? keys[0].replaceAll("_", " ") : "row", changes = rows.filter(isChanged).length;
  const date = study.context.find((x) => x.kind === "date" && !varies(x.name) && rows[0].context[x.name]);
  if (date) $("list-title").textContent = `${capital(listName())} for ${rows[0].context[date.name]}`;
  $("headline").textContent =
    rows.length === 1 ? `Play ${assignments(rows[0].action)}.`
      : !rows.some((row) => row.last) ? `Play these ${thing()}s in ${counted(rows.length, noun)}.`
        : changes ? `Change the ${thing()} in ${digits(changes, 0)} of the ${counted(rows.length, noun)}.`
          : `Keep today's ${thing()}s in all ${counted(rows.length, noun)}.`;
  const figures = [], experiments = rows.filter((row) => kindOf(row) === "experiment");
  if (gain) {
    const scale = Math.max(Math.abs(gain[1]), Math.abs(gain[2]));
    const differs = !study.plays_best || count("override");
    figures.push(figure(`Expected gain a ${words.round}`, money(gain[0], scale),
      `95% range: ${money(gain[1], scale)} to ${money(gain[2], scale)}` +
      (differs ? `. That is at the ${thing()}s that look best, and this list departs from some` : "")));
  }
  const priced = experiments.length && experiments.every((row) => row.cost != null);
  figures.push(figure("Experiments", digits(experiments.length, 0),
    priced ? `costing ${about(experiments.reduce((sum, row) => sum + row.cost, 0))} this ${words.round}`
      : experiments.length ? "to learn from" : `in this ${listName()}`));
  if (count("holdout")) figures.push(figure("Controls", digits(count("holdout"), 0), `keep their ${thing()}, to measure the gain`));
  if (count("override")) figures.push(figure("Overrides", digits(count("override"), 0), "set by hand"));
  $("figures").replaceChildren(...figures);
  const [summary, notices] = $("list-warnings").children;
  $("list-warnings").hidden = !study.warnings.length;
  summary.textContent = `Read ${counted(study.warnings.length, "warning")} before you act on this`;
  notices.replaceChildren(...study.warnings.map(warning));
  columns = listColumns();
  $("rows").tHead.replaceChildren(make("tr", {},
    ...columns.map((column, at) => make("th", { scope: "col", className: column.style ?? "" },
      make("button", { onclick: () => sortBy(at) }, column.title))),
    make("th", { scope: "col" }, make("span", { className: "visually-hidden" }, "Override"))));
  showRows();
}

// Each has a title, the value that it sorts by, and what its cell holds.
function listColumns() {
  const { rows, actions, words } = study, single = actions.length === 1;
  const small = (text, className = "") => make("small", { className }, text);
  const lastOf = (row) => row.last ?? (row.kind === "holdout" ? row.advised : {});
  const found = [{
    title: capital(keys.join(", ") || "trial"), value: nameOf,
    cell: (row) => [nameOf(row), kindOf(row) !== "best" && small(KINDS[kindOf(row)] ?? "", "phone")],
  }];
  for (const name of actions) {
    const decimals = rows.reduce((most, row) => Math.max(most,
      ...[row.action[name], lastOf(row)[name]].map((x) => (String(x).split(".")[1] ?? "").length)), 0);
    const shown = (x) => (typeof x === "number" && decimals <= 4 ? x.toFixed(decimals) : exact(x));
    if (single && rows.some((row) => row.last)) {
      found.push({ title: "Today", value: (row) => lastOf(row)[name], cell: (row) => [shown(lastOf(row)[name])] });
    }
    found.push({ title: `New ${name}`, style: "stressed", value: (row) => row.action[name], cell: (row) => [shown(row.action[name])] });
    const share = (row) => (lastOf(row)[name] > 0 ? row.action[name] / lastOf(row)[name] - 1 : null);
    if (single && rows.some(share)) {
      const percent = (x) => (x ? `${x > 0 ? "+" : "−"}${digits(Math.abs(100 * x), 1)}%` : "–");
      found.push({ title: "Change", value: share, cell: (row) => [percent(share(row))] });
    }
  }
  found.push({ title: "Why", style: "words wide", value: (row) => KINDS[kindOf(row)], cell: (row) => [
    KINDS[kindOf(row)] ?? "–",
    kindOf(row) === "override" && small(`advised ${Object.values(row.advised).join(" / ")}`),
    kindOf(row) === "experiment" && row.cost != null && small(`costs ${about(row.cost)}`),
  ] });
  const ranged = (title, triple, format) => ({ title, style: "wide", value: (row) => triple(row)?.[0], cell: (row) => {
    const [mean, low, high] = triple(row) ?? [], scale = high - low;
    return mean == null || !scale ? [mean ? format(mean) : "–"]
      : [format(mean, scale), small(`${format(low, scale)} to ${format(high, scale)}`)];
  } });
  // A gain is that of the best action, and a forecast that of the advised one.
  const gainOf = (row) => (["best", "forced"].includes(kindOf(row)) && isChanged(row) ? row.gain : null);
  if (rows.some(gainOf)) found.push(ranged(`Gain a ${words.round}`, gainOf, money));
  if (study.answers.length <= 2 && rows.some((row) => row.forecast)) {
    const name = study.answers[0];
    found.push(ranged(`Forecast ${name}`, (row) => (kindOf(row) === "override" ? null : row.forecast?.[name]), rough));
  }
  return found;
}

function sortBy(at) {
  sorting = { at, sign: sorting.at === at ? -sorting.sign : 1 };
  first = 0;
  showRows();
}

function showRows() {
  const typed = $("find").value.toLowerCase().trim(), wanted = $("show").value, column = columns[sorting.at];
  const words = study.rows.some((row) => row.text.includes(typed)) ? [typed] : typed.split(/[\s,]+/);
  let rows = study.rows.filter((row) => words.every((word) => row.text.includes(word)) &&
    (!wanted || (wanted === "changed" ? isChanged(row) : kindOf(row) === wanted)));
  if (column) {
    const order = (a, b) => (typeof a === "number" ? a - b : collator.compare(a, b));
    rows = rows.map((row) => [column.value(row), row])
      .sort(([a], [b]) => (a == null || b == null ? (a == null) - (b == null) : sorting.sign * order(a, b)))
      .map(([, row]) => row);
  }
  [...$("rows").tHead.rows[0].cells].forEach((cell, at) => {
    cell.ariaSort = at !== sorting.at ? null : sorting.sign > 0 ? "ascending" : "descending";
  });
  first = Math.min(first, PAGE * Math.floor(Math.max(rows.length - 1, 0) / PAGE));
  $("rows").tBodies[0].replaceChildren(...rows.slice(first, first + PAGE).map((row) =>
    make("tr", { className: kindOf(row) ?? "" },
      ...columns.map(({ style = "", cell }, at) => make(at ? "td" : "th", at ? { className: style } : { scope: "row" }, ...cell(row))),
      make("td", {}, make("button", { id: `edit-${row.id}`, ariaLabel: `Edit ${nameOf(row)}`, onclick: () => edit(row) }, "Edit")))));
  const last = Math.min(first + PAGE, rows.length);
  $("position").textContent = rows.length ? `Rows ${digits(first + 1, 0)} to ${digits(last, 0)} of ${digits(rows.length, 0)}` : "No row matches.";
  $("previous").hidden = $("next").hidden = rows.length <= PAGE;
  [$("previous").disabled, $("next").disabled] = [!first, last === rows.length];
}

// An override is saved only once its cost has been shown.
function edit(row) {
  const dialog = $("override"), effect = $("override-effect"), save = $("override-save");
  const inputs = study.actions.map((name) => make("input", {
    name, value: row.action[name], required: true, autocomplete: "off",
    inputMode: typeof row.action[name] === "number" ? "decimal" : "text",
  }));
  const typed = () => Object.fromEntries(inputs.map((input) => [input.name,
    input.inputMode === "decimal" ? input.value.trim().replace(/^(\d+),(\d{1,2})$/, "$1.$2") : input.value]));
  let timer, latest = 0;
  const refuse = (error) => effect.replaceChildren(make("p", { className: "warning" }, error.message.replace(/^--action:? /, "")));
  async function judge(turn) {
    try {
      const found = await call("override", { id: row.id, action: typed(), dry_run: true });
      if (turn !== latest) return;
      effect.replaceChildren(make("p", {}, found.effect),
        ...found.broken.map((rule) => make("p", { className: "warning" }, `It breaks ${rule}.`)));
      [save.disabled, save.textContent] = [false, found.broken.length ? "Save anyway" : "Save"];
    } catch (error) {
      if (turn === latest) refuse(error);
    }
  }
  function changed() {
    clearTimeout(timer);
    save.disabled = true;
    effect.replaceChildren(make("p", { className: "hint" }, "Working out what it would cost…"));
    timer = setTimeout(judge, 250, ++latest);
  }
  $("override-title").textContent = nameOf(row);
  $("override-advice").textContent = `Advised: ${assignments(row.advised)}.` + (row.last ? ` Today: ${assignments(row.last)}.` : "");
  $("override-fields").replaceChildren(...inputs.map((input) => make("label", {}, capital(input.name), input)));
  effect.replaceChildren(make("p", { className: "hint" }, `Type another ${thing()} to see what it would cost.`));
  [save.disabled, save.textContent] = [true, "Save"];
  dialog.oninput = changed;
  dialog.onclose = () => { clearTimeout(timer); latest += 1; };
  $("override-reset").onclick = () => {
    for (const input of inputs) input.value = row.advised[input.name];
    changed();
  };
  dialog.firstElementChild.onsubmit = async (event) => {
    event.preventDefault();
    save.disabled = true;
    try {
      row.action = (await call("override", { id: row.id, action: typed() })).action;
    } catch (error) {
      return refuse(error);
    }
    dialog.close();
    $("done").textContent = `${nameOf(row)} now has ${assignments(row.action)}. Download the list again if you already have it.`;
    showList();
    $(`edit-${row.id}`)?.focus();
  };
  dialog.showModal();
  inputs[0].select();
}

function confirmVoid(event, title, text, verb) {
  [$("void-title").textContent, $("void-text").textContent, $("void-button").textContent] = [title, text, verb];
  $("why").value = "";
  $("void").firstElementChild.onsubmit = (submitted) => {
    submitted.preventDefault();
    $("void").close();
    $("done").textContent = "";
    work("Voiding…", async () => {
      const { message } = await call("void", { event, why: $("why").value });
      adopt(await call("list"));
      if (location.hash === "#changes") await showChanges();
      $("done").textContent = message;
    });
  };
  $("void").showModal();
}

// Sales

function salesPath(digest = "") {
  return `sales?${new URLSearchParams({ name: upload.name, skip_incomplete: $("skip").checked, digest })}`;
}

function clearUpload() {
  [upload, $("upload").value, $("preview").hidden] = [null, "", true];
}

function preview() {
  if (!upload) return;
  $("preview").hidden = true;
  $("done").textContent = "";
  work("Reading the file…", async () => {
    if (upload.size > 2 ** 26) throw new Error(`${upload.name} is larger than 64 MiB. Export a shorter period.`);
    const found = await call(salesPath(), upload);
    $("preview-figures").replaceChildren(
      figure("Rows to record", digits(found.rows, 0), found.trials
        ? `for ${digits(found.trials, 0)} of the list's ${counted(found.trials + found.left, "row")}` : "played without the advice"),
      ...Object.entries(found.totals).slice(0, 3).map(([name, total]) => figure(capital(name), rough(total), "in all")));
    $("preview-warnings").replaceChildren(...found.warnings.map(warning));
    const table = $("preview-rows");
    table.caption.textContent = found.shown.length < found.rows ? `The first ${found.shown.length} rows of ${upload.name}, as read` : `${upload.name}, as read`;
    table.tHead.replaceChildren(make("tr", {}, ...found.header.map((name) => make("th", { scope: "col" }, capital(name)))));
    table.tBodies[0].replaceChildren(...found.shown.map((line) =>
      make("tr", {}, ...line.map((x, at) => make(at ? "td" : "th", at ? {} : { scope: "row" }, exact(x))))));
    $("record").onclick = () => change("Recording…", async () => {
      const { message } = await call(salesPath(found.digest), upload);
      clearUpload();
      adopt(await call("list"));
      $("done").replaceChildren(`${message} `, make("a", { href: "#earned" }, "See what was earned"), ", or ",
        make("a", { href: "#list" }, study.rows.length ? "see the rows that are still open" : `make the next ${listName()}`), ".");
    });
    $("preview").hidden = false;
    $("preview").firstElementChild.focus();
  });
}

// What was earned, and what changed

async function showEarned() {
  const { html } = await call("earned");
  $("no-holdout").hidden = html !== null;
  // The report's template made this, and escaped every label.
  $("earned-part").innerHTML = html ?? "";
}

async function showChanges() {
  const { events } = await call("changes");
  const effects = {
    ask: "Its rows that have no answer yet are withdrawn.",
    tell: "These answers no longer count, and their rows are open again for the right file.",
    add: "These answers no longer count.",
  };
  $("events").replaceChildren(...events.map(({ event, time, kind, summary, voidable }) => make("li", {},
    make("time", { dateTime: time }, new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" })),
    make("span", {}, summary),
    voidable && make("button", {
      ariaLabel: `Void: ${summary}`,
      onclick: () => confirmVoid(event, "Void this change?", `${summary} ${effects[kind]} The record of it stays.`, "Void it"),
    }, "Void"))));
  const { warnings } = await call("findings");
  $("findings").replaceChildren(...(warnings.length ? warnings.map(warning)
    : [make("p", {}, "Nothing stands out: the answers show no jump, no drift and no odd round.")]));
}

const VIEWS = {
  list: ["Loading…", async () => {}],
  sales: ["Loading…", async () => {}],
  earned: ["Comparing with the controls…", showEarned],
  changes: ["Looking for changes…", showChanges],
};

function route() {
  const view = Object.hasOwn(VIEWS, location.hash.slice(1)) ? location.hash.slice(1) : "list", [label, show] = VIEWS[view];
  for (const name in VIEWS) $(`${name}-view`).hidden = name !== view;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${view}` ? "page" : null;
  $("done").textContent = "";
  // Someone else may have changed the study meanwhile.
  work(label, async () => { adopt(await call("list")); await show(); });
}

$("make").onsubmit = (event) => {
  event.preventDefault();
  change(`Making the ${listName()}…`, async () => {
    const table = $("contexts").files[0], query = new URLSearchParams(table ? { name: table.name } : {});
    for (const input of $("make").querySelectorAll(".fields input")) {
      // A table may have its own dates.
      const isOurs = table && input.value === input.dataset.suggested;
      if (input.value.trim() && !isOurs) query.append("context", `${input.name}=${input.value.trim()}`);
    }
    [first, $("find").value, $("show").value] = [0, "", ""];
    adopt(await call(`list?${query}`, table ?? new Blob()));
    $("contexts").value = "";
    $("headline").focus();
  });
};
for (const button of document.querySelectorAll("[data-download]")) {
  const format = button.dataset.download;
  button.onclick = () => change("Writing the file…", async () => {
    const href = URL.createObjectURL(await (await fetched(`download?format=${format}`)).blob());
    make("a", { href, download: `${$("list-title").textContent.toLowerCase().replaceAll(" ", "-")}.${format}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  });
}
for (const button of document.querySelectorAll("[data-close]")) button.onclick = () => button.closest("dialog").close();
$("discard").onclick = () => confirmVoid(null, `Discard this ${listName()}?`,
  `Its ${counted(study.rows.length, "open row")} will take no sales. Do this only if they were not played.`, "Discard it");
$("find").oninput = $("show").onchange = () => { first = 0; showRows(); };
$("previous").onclick = () => { first -= PAGE; showRows(); };
$("next").onclick = () => { first += PAGE; showRows(); };
$("upload").onchange = () => {
  // Emptied, the field notices the same file when it is chosen again after a correction.
  upload = $("upload").files[0] ?? upload;
  $("upload").value = "";
  preview();
};
$("skip").onchange = preview;
$("cancel-upload").onclick = clearUpload;
addEventListener("hashchange", route);
route();
