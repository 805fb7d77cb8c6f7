// What the two charts share: a sharp canvas that follows its size, colours, and axes.

const style = getComputedStyle(document.documentElement);
const names = ["page", "raised", "line", "text", "muted", "accent", "up", "down", "warn"];
export const colors = Object.fromEntries(names.map((n) => [n, style.getPropertyValue(`--${n}`)]));

/** Returns a function that repaints. `paint` gets a pen, the size, and the pointer or null. */
export function chart(canvas, paint) {
  const pen = canvas.getContext("2d");
  let pointer = null;

  function repaint() {
    const { clientWidth: width, clientHeight: height } = canvas;
    if (!width || !height) return;
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = `11px ${getComputedStyle(canvas).fontFamily}`;
    pen.textBaseline = "middle";
    paint(pen, width, height, pointer);
  }

  canvas.addEventListener("pointermove", (event) => {
    pointer = { x: event.offsetX, y: event.offsetY };
    repaint();
  });
  canvas.addEventListener("pointerleave", () => {
    pointer = null;
    repaint();
  });
  new ResizeObserver(repaint).observe(canvas);
  return repaint;
}

export function line(pen, x1, y1, x2, y2, color, dash = []) {
  pen.strokeStyle = color;
  pen.setLineDash(dash);
  pen.beginPath();
  pen.moveTo(Math.floor(x1) + 0.5, Math.floor(y1) + 0.5);
  pen.lineTo(Math.floor(x2) + 0.5, Math.floor(y2) + 0.5);
  pen.stroke();
  pen.setLineDash([]);
}

export function label(pen, text, x, y, align = "left", color = colors.muted) {
  pen.fillStyle = color;
  pen.textAlign = align;
  pen.fillText(text, x, y);
}

/** At most about `count` round values between two bounds. */
export function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 1);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length: Number.isFinite(length) ? length : 0 }, (_, i) => (first + i) * step);
}
