// The console's examples. They are about whatever the map shows, so they work on any data.
import { camera } from "../map/camera.js";

const numbers = (values) => values.map((value) => +value.toFixed(5)).join(" ");
const point = () => `<point>${numbers(camera.centre())}</point>`;
const near = (metres) => `<withinDistance metres="${metres}">
      ${point()}
    </withinDistance>`;

export const EXAMPLES = {
  "The ten nearest restaurants": () => `<select type="Restaurant">
  <nearest k="10">
    ${point()}
  </nearest>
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
};
