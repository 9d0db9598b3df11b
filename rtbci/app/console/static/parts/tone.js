// A short tone at each cue: high to move, low to relax.

let [audio, sounded] = [null, null];

export function sound(view) {
  const label = view.cue?.label || null;
  if (label && label !== sounded && view.choices.tone) {
    audio ??= new AudioContext();
    const [tone, loudness] = [audio.createOscillator(), audio.createGain()];
    tone.frequency.value = label === "rest" ? 440 : 880;
    loudness.gain.setValueAtTime(0.2, audio.currentTime);
    loudness.gain.exponentialRampToValueAtTime(0.001, audio.currentTime + 0.25);
    tone.connect(loudness).connect(audio.destination);
    tone.start();
    tone.stop(audio.currentTime + 0.25);
    audio.resume();
  }
  sounded = label;
}
