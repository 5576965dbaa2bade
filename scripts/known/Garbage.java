import java.util.Random;

/** Keeps 49 MiB of live data, and makes 20 MiB of garbage a second. Usage: Garbage SECONDS */
public final class Garbage {
    static byte[] reply;

    public static void main(String[] arguments) throws InterruptedException {
        byte[][] live = new byte[49 * 1024][1008];
        Random random = new Random(1);
        for (int tick = 0; tick < 10 * Integer.parseInt(arguments[0]); tick++) {
            for (int request = 0; request < 2048; request++) {
                reply = live[random.nextInt(live.length)].clone();
            }
            Thread.sleep(100);
        }
    }
}
