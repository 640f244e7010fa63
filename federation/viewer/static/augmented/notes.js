// PostIts: notes that stick on an object, and are kept by a writable server.
import { fill, form, h, icon, iconButton, problem, section } from "../base/dom.js";
import { wasAborted } from "../base/events.js";
import { nearestOn } from "../base/geo.js";
import { awql, pointXml, select, valuesXml, xml } from "../base/node.js";
import { register } from "../base/register.js";
import { randomId, serverOf } from "../base/words.js";

const NAME_LENGTH = 40;

/** The section of an object's details that lists its notes and takes a new one, to be stuck near a point. */
export function notesOn(feature, point) {
  const isWritable = register.servers.some(({ writable, areas }) => writable && !areas.some((area) => area.live));
  if (!isWritable && !register.holds("PostIt")) return null;
  const [list, outcome] = [h("ul.notes"), h("div")];
  const input = h("input.grow", {
    required: true,
    pattern: ".*\\S.*",
    maxlength: 2000,
    placeholder: "Write a note…",
    "aria-label": "A new PostIt",
  });

  /** Makes a change, if there is one, and lists the notes again. */
  async function refresh(change, purpose) {
    fill(outcome);
    try {
      if (change) await awql(change, { purpose });
      if (change) register.refresh();
      const notes = change || register.holds("PostIt") ? await notesOf(feature) : [];
      fill(
        list,
        notes.map((note) => noteItem(note, () => refresh(removal(note), "Removing a PostIt"))),
      );
      return true;
    } catch (error) {
      if (!wasAborted(error)) fill(outcome, problem(error));
      return false;
    }
  }

  const stick = async () => {
    if (await refresh(insertion(feature, point, input.value.trim()), "Sticking a PostIt")) input.value = "";
  };
  refresh();
  const writing = isWritable && form("form.row", stick, input, h("button.plain", icon("note"), "Stick"));
  return section("PostIts", list, writing, outcome);
}

/** A note may have been stuck on any of the representations, before they were fused. */
function notesOf({ representations }) {
  const stuckOn = xml`<in attribute="attachedTo">${valuesXml(representations.map(({ locator }) => locator))}</in>`;
  return select(xml`<select type="PostIt"><where>${stuckOn}</where><order attribute="created"/></select>`);
}

function insertion(feature, point, text) {
  const letters = [...text];
  const name = letters.length > NAME_LENGTH ? `${letters.slice(0, NAME_LENGTH).join("")}…` : text;
  return xml`<insert><PostIt id="note-${randomId()}"><name>${name}</name><text>${text}</text>
    <attachedTo>${feature.id}</attachedTo><created>${new Date().toISOString()}</created>
    <geometry>${pointXml(nearestOn(feature.geometry, point))}</geometry></PostIt></insert>`;
}

const removal = (note) => xml`<delete type="PostIt"><where><id>${note.id}</id></where></delete>`;

function noteItem({ id, properties: { text, name, author, created } }, remove) {
  const when = created && new Date(created).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });
  const facts = [author, when, `kept by ${serverOf(id)}`].filter(Boolean).join(" · ");
  return h(
    "li.note",
    h("div.grow", h("p.prose", String(text ?? name ?? "")), h("p.hint", facts)),
    iconButton("trash", "Remove this PostIt", remove),
  );
}
