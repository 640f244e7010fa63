// The console's examples. They are about the place that the map shows.
import { moved } from "../base/geo.js";
import { camera } from "../map/camera.js";

export const FOR_ANY_DATA = "Whatever is in view";
const CELLS_ACROSS = 14;

const numbers = (values) => values.map((value) => +value.toFixed(5)).join(" ");
const point = () => `<point>${numbers(camera.centre())}</point>`;
const minutesAgo = (minutes) => `${new Date(Date.now() - minutes * 60_000).toISOString().slice(0, 19)}Z`;
const near = (metres) => `<withinDistance metres="${metres}">
      ${point()}
    </withinDistance>`;

/** A box, by its edges' metres east and north of the middle of the map. */
function boxAt(west, south, east, north) {
  const corner = (right, up) => moved(moved(camera.centre(), 90, right), 0, up);
  return `<box>${numbers([...corner(west, south), ...corner(east, north)])}</box>`;
}

const around = (metres, indent = "  ") =>
  [`<where><withinDistance metres="${metres}">`, `  ${point()}`, "</withinDistance></where>"].join(`\n${indent}`);

const inView = (more = "") => `<where>
    <intersects>
      <box>${numbers(camera.box())}</box>
    </intersects>${more}
  </where>`;

function cellMetres() {
  const metres = (camera.metresPerPixel() * camera.height) / CELLS_ACROSS;
  const decade = 10 ** Math.floor(Math.log10(metres));
  return Math.max(
    [10, 5, 2, 1].map((step) => step * decade).find((size) => size <= metres * 1.5),
    10,
  );
}

const OBJECTS = {
  "The ten nearest restaurants": () => `<select type="Restaurant">
  <nearest k="10">
    ${point()}
  </nearest>
</select>`,

  [FOR_ANY_DATA]: () => `<select limit="100">
  ${inView()}
</select>`,

  "Buildings within 150 m": () => `<select type="Building">
  <where>
    ${near(150)}
  </where>
</select>`,

  "The tallest buildings in view": () => `<select type="Building" limit="20">
  <where>
    <intersects>
      <box>${numbers(camera.box())}</box>
    </intersects>
    <greater attribute="levels">3</greater>
  </where>
  <order attribute="levels" descending="true"/>
</select>`,

  "Pizza or sushi": () => `<select type="Restaurant">
  <where>
    ${near(1000)}
    <or>
      <like attribute="cuisine">%pizza%</like>
      <like attribute="cuisine">%sushi%</like>
    </or>
  </where>
  <include>name cuisine url geometry</include>
</select>`,

  "Each provider's own buildings": () => `<select type="Building" fuse="false">
  <where>
    ${near(100)}
  </where>
</select>`,

  "Streets, generalized for 1:25,000": () => `<select type="Street" limit="1000">
  <where>
    ${near(600)}
  </where>
  <include>name kind geometry</include>
  <generalize scale="25000"/>
</select>`,

  "The nearest shops to the north-east": () => `<select type="Shop">
  <where>
    <direction relation="northEast">
      ${point()}
    </direction>
  </where>
  <nearest k="10">${point()}</nearest>
</select>`,
};

const JOINS = {
  "Restaurants within 100 m of a museum": () => `<join limit="1000">
  <object name="museum" type="Museum">
    ${around(2000, "    ")}
  </object>
  <object name="meal" type="Restaurant"/>
  <link from="meal" to="museum"
        relation="withinDistance" metres="100"/>
</join>`,

  "Buildings with a shop, beside a railway": () => `<join limit="1000">
  <object name="building" type="Building">
    ${around(200, "    ")}
  </object>
  <object name="shop" type="Shop"/>
  <object name="track" type="Railway"/>
  <link from="shop" to="building" relation="within"/>
  <link from="track" to="building"
        relation="withinDistance" metres="10"/>
</join>`,

  "A meal to the north and a stop to the east": () => `<join limit="1000">
  <object name="museum" type="Museum">
    ${around(2000, "    ")}
  </object>
  <object name="meal" type="Restaurant"/>
  <object name="stop" type="Station"/>
  <link from="meal" to="museum"
        relation="north" metres="100"/>
  <link from="stop" to="museum"
        relation="east" metres="150"/>
</join>`,

  "The best museum, meal and stop": () => `<join best="10">
  <object name="museum" type="Museum">
    ${around(2000, "    ")}
  </object>
  <object name="meal" type="Restaurant"/>
  <object name="stop" type="Station"/>
  <link from="museum" to="meal" relation="distance"/>
  <link from="meal" to="stop"
        relation="distance" weight="2"/>
</join>`,

  "How large would this join be?": () => `<join estimate="true">
  <object name="building" type="Building"/>
  <object name="street" type="Street"/>
  <link from="building" to="street"
        relation="withinDistance" metres="20"/>
</join>`,
};

const SKETCHES = {
  "Buildings roughly east of a box": () => `<sketch best="10" near="40" metres="120">
  <object name="building" type="Building"/>
  <fixed name="here">
    ${boxAt(-30, -30, 30, 30)}
  </fixed>
  <!-- Just east of it, and as tall. -->
  <link from="building" to="here"
        relation="000000111-000111000"/>
</sketch>`,

  "Areas that adjoin a building's south side": () => `<sketch near="30" tolerance="4" per="building">
  ${around(1000)}
  <object name="building" type="Building"/>
  <object name="area" type="Area"/>
  <link from="area" to="building"
        relation="000111000-000001110"/>
</sketch>`,

  "Places laid out like a drawing": () => `<sketch best="10" per="stop">
  ${around(1000)}
  <object name="building" type="Building"><drawn>
    ${boxAt(-60, -25, 0, 25)}
  </drawn></object>
  <object name="area" type="Area"><drawn>
    ${boxAt(10, -25, 70, 25)}
  </drawn></object>
  <object name="stop" type="Station"><drawn>
    ${boxAt(-30, 45, -30, 45)}
  </drawn></object>
</sketch>`,

  "Ranked by direction from a museum": () => `<sketch best="10" measure="matrix" metres="150">
  ${around(2000)}
  <object name="building" type="Building"/>
  <object name="museum" type="Museum"/>
  <!-- 40% to the north-west, and 60% to the north. -->
  <link from="building" to="museum"
        matrix=".4 .6 0  0 0 0  0 0 0"/>
</sketch>`,
};

const STATISTICS = {
  "Places in each grid cell": () => `<summarize type="PointOfInterest">
  ${inView()}
  <byGrid metres="${cellMetres()}"/>
  <byClass total="true"/>
  <count/>
  <order attribute="count" descending="true"/>
</summarize>`,

  "Built-up ground and height": () => `<summarize type="Building">
  ${inView()}
  <byGrid metres="${cellMetres()}"/>
  <ground/>
  <mean attribute="levels"/>
</summarize>`,

  "Restaurants along each street": () => `<summarize type="Restaurant" limit="100">
  <byObjects type="Street" as="street"
             relation="nearest" metres="30">
    ${inView('\n    <not><null attribute="name"/></not>').replaceAll("\n", "\n  ")}
  </byObjects>
  <count/>
  <order attribute="count" descending="true"/>
</summarize>`,

  "Length of streets by kind": () => `<summarize type="Street">
  ${inView()}
  <byAttribute attribute="kind" total="true"/>
  <sum of="length"/>
  <count/>
  <order attribute="sum_length_m" descending="true"/>
</summarize>`,

  "Which kinds of place occur together?": () => `<colocate type="PointOfInterest" by="kind" metres="30"
          minObjects="15" participation="0.05"
          maxKinds="3" limit="30">
  ${around(1000)}
</colocate>`,
};

const MOTION = {
  "Where the vehicles were five minutes ago": () => `<positions type="Vehicle" time="-PT5M" limit="200">
  <during>
    ${near(2000)}
  </during>
</positions>`,

  "Where the vehicles have been": () => `<trajectories type="Vehicle" from="-PT5M" limit="50">
  <during>
    ${near(1000)}
  </during>
</trajectories>`,

  "Stretches driven northwards at over 10 km/h": () => `<trajectories type="Vehicle" from="-PT10M" limit="50">
  <during>
    ${near(1000)}
    <heading degrees="0" tolerance="45"/>
    <speed min="2.8"/>
  </during>
</trajectories>`,

  "When vehicles passed here, and how closely": () => `<periods type="Vehicle" from="-PT15M" limit="50">
  <during>
    <passes metres="400">
      ${point()}
    </passes>
  </during>
</periods>`,

  "Who will be within five minutes' drive?": () => `<trips type="Vehicle" from="now" to="PT10M">
  <withinDrive seconds="300">
    ${point()}
  </withinDrive>
</trips>`,

  "Vehicles that leave here fastest": () => `<motion type="Vehicle" from="-PT10M" to="PT1M"
        every="PT2S" near="50">
  <fixed>
    ${boxAt(-150, -150, 150, 150)}
  </fixed>
  <!-- From inside to far beyond one of its sides. -->
  <start relation="000010000-000010000"/>
  <end relation="100000000-000010000 000000001-000010000
                 000010000-100000000 000010000-000000001"/>
</motion>`,
};

const PAST = {
  "Vehicles and museums as of ten minutes ago": () => `<select type="Vehicle Museum"
        validAt="${minutesAgo(10)}">
  <where>
    ${near(600)}
  </where>
</select>`,

  "Buildings as they were known a minute ago": () => `<select type="Building"
        knownAt="${minutesAgo(1)}">
  <where>
    ${near(150)}
  </where>
</select>`,
};

/** By the heading that they are listed under, and then by title. */
export const EXAMPLES = {
  Objects: OBJECTS,
  Joins: JOINS,
  Sketches: SKETCHES,
  Motion: MOTION,
  "Another time": PAST,
  Statistics: STATISTICS,
};
