import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.nio.charset.StandardCharsets;

/** Posts each line of standard input, and prints each reply: java PostSamples.java URL < samples.jsonl */
public class PostSamples {
    public static void main(String[] arguments) throws Exception {
        HttpClient client = HttpClient.newHttpClient();
        String token = System.getenv("LOOPWARDEN_TOKEN");
        BufferedReader lines = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        for (String line = lines.readLine(); line != null; line = lines.readLine()) {
            HttpRequest.Builder request =
                HttpRequest.newBuilder(URI.create(arguments[0])).POST(HttpRequest.BodyPublishers.ofString(line));
            if (token != null) {
                request.header("Authorization", "Bearer " + token);
            }
            HttpResponse<String> reply = client.send(request.build(), HttpResponse.BodyHandlers.ofString());
            System.out.println(reply.body());
            if (reply.statusCode() != 200) {
                System.exit(1);
            }
        }
    }
}
