// Keeps 60,000 sessions, and replaces 1,000 of them a second. Usage: node sessions.js SECONDS
const session = (id) => ({ id, cart: new Array(100).fill(id) });
const sessions = Array.from({ length: 60000 }, (_, id) => session(id));
const timer = setInterval(() => {
  for (let request = 0; request < 100; request++) {
    const id = Math.floor(Math.random() * sessions.length);
    sessions[id] = session(id);
  }
}, 100);
setTimeout(() => clearInterval(timer), 1000 * process.argv[2]);
